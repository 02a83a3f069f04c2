"""Scans in which one shared factor makes every set look like a mediator."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import medformula as mf
from medformula.cli import main
from medformula.many import fitter, runner

SETS = {f"s{k}": [f"m{j}" for j in range(10 * k, 10 * k + 10)] for k in range(12)}


@pytest.fixture(scope="module")
def data():
    rng, a = np.random.default_rng(0), np.arange(200) % 2
    values = (1.5 * a + rng.normal(size=200))[:, None] + rng.normal(size=(200, 120))
    y = values[:, :3].sum(axis=1) + rng.normal(size=200)
    return pd.DataFrame(values).add_prefix("m").assign(a=a, y=y)


def test_a_scan_says_when_random_sets_would_do(data, study):
    scan = study("a", data).scan(SETS)
    assert "12 of the 12 sets are significant at 5%. Random sets" in scan.notes[0]
    assert "conditional=True" in scan.notes[0]
    assert study("a", data).scan(SETS).notes == scan.notes


def test_random_sets_are_kept_in_the_checkpoint(data, study, tmp_path, monkeypatch):
    model, path = study("a", data), tmp_path / "scan.checkpoint"
    notes = model.scan(SETS, checkpoint=path).notes
    lines = path.read_bytes().splitlines(keepends=True)
    assert len(lines) == 1 + len(SETS) + 200
    path.write_bytes(b"".join(lines[:-50]))
    assert model.scan(SETS, checkpoint=path).notes == notes
    assert len(path.read_bytes().splitlines()) == len(lines)
    monkeypatch.setattr(fitter.Fitter, "together", None)
    assert model.scan(SETS, checkpoint=path).notes == notes


def test_random_sets_go_to_the_cluster(data, study, monkeypatch):
    sent = []

    def on_cluster(work, shared, tasks, n_jobs, given, threads):
        assert given is client
        sent.extend(members for group in tasks for members in group)
        return run_tasks(work, shared, tasks)

    client, run_tasks = SimpleNamespace(register_plugin=None, nthreads=dict), runner.run_tasks
    monkeypatch.setattr(runner, "run_tasks", on_cluster)
    study("a", data).scan(SETS, client=client)
    assert len(sent) == len(SETS) + 200


def test_a_conditional_scan_finds_the_one_set(data, study, tmp_path):
    model, path = study("a", data), tmp_path / "scan.checkpoint"
    scan = pickle.loads(pickle.dumps(model.scan(SETS, conditional=True, checkpoint=path)))
    table = scan.tidy().set_index("set")
    assert list(table.index[table["p_adjusted"] < 0.05]) == ["s0"]
    assert (table["n_mediators"] == 10).all()
    lines = "P = between('m0', 'm9'); Q = starts_with('m') - P; P ~ a; Q ~ a; y ~ a + P + Q"
    block = mf.Model(lines, data=data).fit().by_block().iloc[0]
    for found in (table.loc["s0"], scan["s0"].tidy().iloc[0]):
        assert found["estimate"] == pytest.approx(block["estimate"])
        assert found["std_error"] == pytest.approx(block["std_error"])
    with pytest.raises(mf.DataError, match="other options"):
        model.scan(SETS, checkpoint=path)


def test_what_passes_through_the_others_is_direct(data, study):
    few = data[["a", "y", "m0", "m1"]]
    result = study("a", few).scan({"one": ["m0"]}, conditional=True)["one"]
    outcome = sm.OLS(few.y, sm.add_constant(few[["a", "m0", "m1"]])).fit()
    other = sm.OLS(few.m1, sm.add_constant(few.a)).fit()
    slope, theta = other.params["a"], outcome.params["m1"]
    through = outcome.t_test([0, 1, 0, slope])
    assert result.params.iloc[1] == pytest.approx(through.effect.item())
    assert result.bse.iloc[1] == pytest.approx(np.hypot(through.sd.item(), theta * other.bse["a"]))


def test_the_command_line(data, tmp_path, capsys):
    data.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "sets.gmt").write_text("one\t\tm0\tm1\n")
    lines = "M = starts_with('m'); M ~ a; y ~ a + M"
    arguments = [str(tmp_path / "data.csv"), lines, "--sets", str(tmp_path / "sets.gmt")]
    assert main(["scan", *arguments, "--conditional"]) == 0
    assert "given all the other mediators" in capsys.readouterr().out
