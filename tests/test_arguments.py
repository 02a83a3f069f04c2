"""A bad argument to any public function works, or raises one of the package's own errors."""

import inspect
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import medformula as mf

BAD = [-1, 1.5, "\ud83d", "a\0b", (0, 1), ["m1", ["a"]], np.ones((2, 2)), np.array(1.0), 10**30]
LINES = "M = m1 + m2; M ~ a; ill ~ a + M"
QUICK = {"replications": 2, "n_jobs": 1}
USUAL = {
    "Model": {"family": "binomial"},
    "bootstrap": QUICK,
    "marginal": QUICK,
    "scan": {"sets": {"s": ["m1"]}},
    "simulate": {"n": 30, "p": 10},
}
DEAR = ("calibrate", "report", "plot_", "show")


def try_everything(function, name, **usual):
    usual |= USUAL.get(name, {})
    parameters = inspect.signature(function).parameters.values()
    usual = {e.name: "data.csv" for e in parameters if e.name == "path"} | usual
    usual = {e.name: 1 for e in parameters if e.name == "n_jobs"} | usual
    tried = 0
    for each in (each for each in parameters if each.kind != each.VAR_KEYWORD):
        for value in BAD[: -1 if each.name in QUICK else None]:
            tried += 1
            with suppress(mf.MedformulaError):
                if each.kind in (each.VAR_POSITIONAL, each.POSITIONAL_ONLY):
                    function(value, **usual)
                else:
                    function(*[LINES] * (name == "Model"), **usual | {each.name: value})
    return tried


@pytest.fixture
def data(cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort[:60].to_csv("data.csv", index=False)
    return cohort[:60].assign(ill=cohort.y > cohort.y.median())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_functions(data, tmp_path):
    usual = {"Model": {"data": data}, "read_matrix": {"subjects": data.index}}
    data.to_csv(text := tmp_path / "data.csv")
    usual["convert"] = {"source": text, "target": tmp_path / "data.zarr", "overwrite": True}
    usual |= {"between": {"first": "a", "last": "b"}, "compare": {"results": []}}
    names = ["Model", *(name for name in mf.__all__ if inspect.isfunction(getattr(mf, name)))]
    assert sum(try_everything(getattr(mf, n), n, **usual.get(n, {})) for n in names) > 400


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "kind", ["model", "result", "scan", "comparison", "table", "grid", "each", "cells"]
)
def test_methods(data, kind):
    model = mf.Model(LINES, data=data, family="binomial")
    thing = {
        "model": lambda: model,
        "result": model.fit,
        "scan": lambda: model.scan({"s": ["m1"]}),
        "comparison": lambda: mf.compare([model.fit()]),
        "grid": lambda: model.grid(by="site"),
        "each": model.each,
        "cells": model.grid(by="site").fit,
        "table": lambda: model.fit().table(),
    }[kind]()
    methods = inspect.getmembers(thing, inspect.ismethod)
    chosen = [(f, name) for name, f in methods if not name.startswith(("_", "from_", *DEAR))]
    assert sum(try_everything(*each) for each in chosen) > 20


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.fit().at((0, 1)), "by name"),
        (lambda model: model.scan({"s": np.array([["m1", "m1"]])}), "flat list"),
        (lambda model: model.fit().summary().as_text(width=None), "width must"),
        (lambda model: model.fit().summary().as_text(encoding="utf-9"), "encoding must"),
        (lambda model: model.fit().report(mediators=[1, 0]), "mediators must"),
        (lambda model: model.fit().report(digits=10**30), "digits must"),
        (lambda model: model.fit().calibrate(progress=np.ones(2)), "progress must"),
        (lambda model: model.fit().plot_residuals(["m", ["a"]]), "ax must"),
    ],
)
def test_the_error_names_the_argument(study, data, call, message):
    with pytest.raises(mf.MedformulaError, match=message):
        call(study("a", data))


def test_half_a_surrogate_pair_is_shown_as_an_escape(study, data):
    levels = pd.Series(np.array(["no", "y\udce9s"], object)[data.a], dtype=object)
    model = study("a", data.assign(a=levels), labels={"a": "Smoking \ud83d"})
    result = model.fit()
    assert r"Smoking \ud83d = y\udce9s" in result.report(sensitivity=False)
    assert mf.compare({"a\udcb5": result}).tidy()["model"][0] == r"a\udcb5"
    assert model.scan({"s\udcb5": ["m1"]}).tidy()["set"][0] == r"s\udcb5"


def test_a_closed_dask_client(study, data):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, **local) as client:
        pass
    with pytest.raises(mf.MedformulaError, match="client is closed"):
        study("a", data).scan({"s": ["m1"]}, client=client)
