"""The same work in this version, and in the one whose folder MEDFORMULA_BASELINE names."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT
from benchmarks.speed.measure import Figure, against, clock, seconds

FOLDER = os.environ.get("MEDFORMULA_BASELINE")


def baseline() -> Iterator[Figure]:
    assert FOLDER
    runs = [[_times(folder) for folder in (ROOT, FOLDER)] for _ in range(3)]
    for what in runs[0][0]:
        ours, theirs = np.min([[each[what] for each in run] for run in runs], axis=0)
        yield Figure(
            what, f"{clock(ours)} against {clock(theirs)}", *against(ours / theirs, most=1.2)
        )


def _times(folder: str | Path) -> dict[str, float]:
    """`tasks.py` uses public names alone, so it runs on either version."""
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "PYTHONPATH": str(folder)}
        run = partial(subprocess.check_output, cwd=folder, env=env)
        times = json.loads(run([sys.executable, "-P", Path(__file__).with_name("tasks.py")]))
        env["NUMBA_CACHE_DIR"] = cache
        first, later = (
            seconds(partial(run, [sys.executable, "-m", "medformula", "demo"])) for _ in range(2)
        )
    return times | {
        "`medformula demo`: compiling": first - later,
        "`medformula demo`: later": later,
    }
