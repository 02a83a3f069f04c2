import os
import signal
import threading
import time

import pandas as pd
import pytest
from threadpoolctl import threadpool_info

from medformula.parallel.cores import run_tasks


def test_any_number_of_cores_gives_the_same_numbers(model, many_sets):
    alone = model.scan(many_sets).tidy()
    pd.testing.assert_frame_equal(model.scan(many_sets, n_jobs=2).tidy(), alone, check_exact=True)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_linear_algebra_has_one_thread_in_a_task(n_jobs):
    def threads(shared, task):
        import numpy  # noqa: F401

        return max(pool["num_threads"] for pool in threadpool_info())

    before = threadpool_info()
    assert dict(run_tasks(threads, None, [0, 1], n_jobs)) == {0: 1, 1: 1}
    assert threadpool_info() == before


@pytest.mark.subprocess
def test_dask_survives_the_death_of_a_worker(model, many_sets, tmp_path):
    distributed = pytest.importorskip("distributed")
    sets = {f"{name}-{copy}": members for copy in range(4) for name, members in many_sets.items()}
    expected, checkpoint = model.scan(sets).tidy(), tmp_path / "scan.checkpoint"
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}

    def count_arrivals():
        from medformula.parallel.dask import _Holder

        _Holder.arrivals = 0
        _Holder.setup = lambda self, worker: setattr(_Holder, "arrivals", _Holder.arrivals + 1)

    def arrivals():
        from medformula.parallel.dask import _Holder

        return getattr(_Holder, "arrivals", None)

    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        cluster.get_client() as client,
    ):
        client.run(count_arrivals)
        (_, victim), (survivor, _) = client.run(os.getpid).items()
        lines_at_death, finished = [], threading.Event()

        def kill():
            while not finished.is_set() and not lines_at_death:
                if checkpoint.exists() and (lines := checkpoint.read_bytes().count(b"\n")) > 1:
                    os.kill(victim, signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
                    lines_at_death.append(lines)
                time.sleep(0.005)

        killer = threading.Thread(target=kill)
        killer.start()
        try:
            table = model.scan(sets, client=client, checkpoint=checkpoint).tidy()
        finally:
            finished.set()
            killer.join()
        assert client.run(arrivals, workers=[survivor]) == {survivor: 1}
        plugins = client.run(lambda dask_worker: list(dask_worker.plugins), workers=[survivor])
        assert not any(name.startswith("medformula") for name in plugins[survivor])
    assert lines_at_death[0] < len(sets)
    pd.testing.assert_frame_equal(table, expected, check_exact=True)
