"""A Dask array on a cluster of two worker processes."""

import os
import pickle
import signal
from functools import partial

import dask.array as da
import pytest
from distributed import Client, LocalCluster

from medformula.mediators import workers

pytestmark = [pytest.mark.subprocess, pytest.mark.usefixtures("small_is_large")]


def test_the_workers_do_the_sums_and_one_may_die(
    wide, model_of, stored, assert_same, tmp_path, monkeypatch
):
    def watched(block, folder, parent):
        """The first worker to read a block after the order is given dies."""
        assert os.getpid() != parent
        try:
            os.rename(folder / "order", folder / "died")
        except FileNotFoundError:
            return block
        os.kill(os.getpid(), signal.SIGKILL)

    sizes, computed = [], workers._computed

    def measured(wanted, progress):
        if len(sizes) == 2:  # the model's own pass, and the fit's first, are done
            (tmp_path / "order").touch()
        sizes.append(len(pickle.dumps(answers := computed(wanted, progress))))
        return answers

    monkeypatch.setattr(workers, "_computed", measured)
    data, M = wide.draw(150, 6000)
    array = da.from_zarr(stored(M, "zarr"), chunks=(150, 500))
    array = array.map_blocks(partial(watched, folder=tmp_path, parent=os.getpid()), meta=M[:0, :0])
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster),
    ):
        model = model_of(array, data=data, block="log(M)")
        found = model.fit(), model.update("Surv(time, event) ~ .").fit()
    assert (tmp_path / "died").exists()
    assert max(sizes) < M.nbytes / 5
    for result, family in zip(found, ("linear", "cox"), strict=True):
        assert_same(result, model_of(M, family, data, block="log(M)").fit())
