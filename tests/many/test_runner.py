"""Workers and checkpoints, for each() and for grids."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import medformula as mf
from medformula.many import checkpoint, each, grid
from medformula.parallel import cores
from tests.many.conftest import cohort, model_of

KINDS = {"each": (each, "_fit"), "fit": (grid, "_fit")}


def make_grid(seed=0, outcome="Surv(time, event)"):
    return model_of(cohort(seed, p=12, gaps=0.002)).grid(outcomes=["y", outcome], by="sex")


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr(each, "_TASK_CELLS", 600 * 4)


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


def same(first, second):
    pd.testing.assert_frame_equal(first.tidy(), second.tidy(), check_exact=True)
    assert first.notes == second.notes


@pytest.mark.parametrize("may_fork", [True, False])
def test_the_figures_do_not_depend_on_the_cores(kind, may_fork, monkeypatch):
    if not may_fork:
        monkeypatch.setattr(cores, "can_fork", lambda: False)
    run = getattr(make_grid(), kind)
    same(run(n_jobs=2), run(n_jobs=1))


@pytest.mark.subprocess
def test_on_a_cluster(kind):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None}
    run = getattr(make_grid(), kind)
    with distributed.Client(n_workers=1, threads_per_worker=2, **local) as client:
        same(run(client=client), run(n_jobs=1))


def test_a_stopped_run_resumes(kind, tmp_path, monkeypatch):
    run, path, calls = getattr(make_grid(), kind), tmp_path / "run.checkpoint", []
    fit = getattr(*KINDS[kind])

    def stopping(*given):
        if len(calls) == 3:
            calls.append("stopped")
            raise KeyboardInterrupt
        calls.append(1)
        return fit(*given)

    monkeypatch.setattr(*KINDS[kind], stopping)
    with pytest.raises(KeyboardInterrupt):
        run(n_jobs=1, checkpoint=path)
    with path.open("ab") as file:
        file.write(b'0badf00d {"key": "half a li')
    resumed = run(n_jobs=1, checkpoint=path)
    assert calls.count(1) == {"each": 12, "fit": 4}[kind]
    same(resumed, run(n_jobs=1))


@pytest.mark.subprocess
def test_a_killed_run_loses_nothing(tmp_path, monkeypatch):
    path = tmp_path / "run.checkpoint"
    script = f"""
import os
from medformula.many import each
from tests.many.test_runner import make_grid
calls, fit, each._TASK_CELLS = [], each._fit, 600 * 4
each._fit = lambda *e: calls.append(1) or (os.kill(os.getpid(), 9) if calls[7:] else fit(*e))
make_grid().each(n_jobs=1, checkpoint={str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2]).returncode
    expected, calls, fit = make_grid().each(n_jobs=1), [], each._fit
    monkeypatch.setattr(each, "_fit", lambda *given: calls.append(1) or fit(*given))
    same(make_grid().each(n_jobs=1, checkpoint=path), expected)
    assert len(calls) == 12 - 7


def test_a_checkpoint_of_another_run_is_left_alone(kind, tmp_path):
    path = tmp_path / "run.checkpoint"
    getattr(make_grid(), kind)(n_jobs=1, checkpoint=path)
    held, data = path.read_bytes(), cohort(p=12, gaps=0.002)
    data.loc[5, "m7"] += 1
    changed = model_of(data).grid(outcomes=["y", "Surv(time, event)"], by="sex")
    others = [
        (getattr(make_grid(1), kind), {}, "other data"),
        (getattr(changed, kind), {}, "other data"),
        (getattr(make_grid(outcome="size"), kind), {}, "another model"),
        (getattr(make_grid(), kind), {"cov_type": "HC1"}, "other options"),
        (getattr(make_grid(), "fit" if kind == "each" else "each"), {}, "is not a checkpoint of"),
    ]
    for run, options, message in others:
        with pytest.raises(mf.DataError, match=message):
            run(checkpoint=path, **options)
    assert path.read_bytes() == held


def test_another_estimators_checkpoint_is_fitted_again(kind, tmp_path, monkeypatch):
    run, path, calls = getattr(make_grid(), kind), tmp_path / "run.checkpoint", []
    with monkeypatch.context() as earlier:
        earlier.setattr(checkpoint, "REVISION", 6)
        run(n_jobs=1, checkpoint=path)
    fit = getattr(*KINDS[kind])
    monkeypatch.setattr(*KINDS[kind], lambda *given: calls.append(1) or fit(*given))
    run(n_jobs=1, checkpoint=path)
    assert len(calls) == {"each": 12, "fit": 4}[kind]


def test_a_bar_counts_the_mediators(capsys):
    model_of(cohort(p=12)).each(n_jobs=1, progress=True)
    assert "12/12" in capsys.readouterr().err


def test_a_scan_of_single_mediators_points_to_each_and_can_skip_its_random_sets():
    model = model_of(cohort(p=12))
    singles = {f"m{at}": [f"m{at}"] for at in range(12)}
    assert any("each()" in note for note in model.scan(singles).notes)
    sets = {f"with {at}": ["m0", f"m{at}"] for at in range(4, 9)}
    assert ["Random sets" in note for note in model.scan(sets).notes] == [True]
    assert model.scan(sets, random_sets=False).notes == []
