import os
import subprocess
import sys

import pytest


def run(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        capture_output=True,
        encoding="utf-8",
        env={**os.environ, "PYTHONIOENCODING": "utf-8", **environment},
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.subprocess
def test_importing_loads_nothing_heavy():
    loaded = run("-c", "import medformula, sys; print(*sys.modules)").stdout.split()
    heavy = {"cvxpy", "sklearn", "numba", "scipy.stats", "matplotlib", "formulaic", "patsy"}
    assert not heavy & set(loaded)


@pytest.mark.subprocess
def test_the_demo_runs_quietly_in_a_pipe_that_knows_only_ascii():
    done = run("-m", "medformula", "demo", PYTHONIOENCODING="ascii")
    assert "simulated" in done.stdout
    assert "Indirect" in done.stdout
    assert "\x1b" not in done.stdout
    assert done.stderr == ""


@pytest.mark.subprocess
def test_an_unwritable_cache_does_not_stop_a_fit(tmp_path):
    (tmp_path / "file").touch()
    done = run(
        *("-m", "medformula", "demo"),
        NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"),
        NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator",
    )
    assert "Indirect" in done.stdout


@pytest.mark.subprocess
def test_a_damaged_cache_is_written_again(tmp_path):
    script = """
from medformula.solvers import kernels, updates
kernel = kernels.compiled(updates.dot.py_func, "(f8[::1], f8[::1], intp)")
print(len(kernel.stats.cache_hits))
"""
    run("-c", script, NUMBA_CACHE_DIR=str(tmp_path))
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    hits = [run("-c", script, NUMBA_CACHE_DIR=str(tmp_path)).stdout.strip() for _ in range(2)]
    assert hits == ["0", "1"]


@pytest.mark.subprocess
def test_a_scripts_wrapped_functions_reach_the_workers():
    script = """
import functools, numpy as np, medformula as mf
from medformula.parallel import cores
cores.can_fork = lambda: False
def bend(x, k=2): return x ** k
one, other = functools.partial(bend, k=3), np.vectorize(bend)
lines = "M = starts_with('cg'); M ~ smoking + one(age) + other(bmi);"
lines += "fev1 ~ smoking + M + covariates"
data = mf.example_data()
data.loc[0, "cg00001"] = np.nan
model, sets = mf.Model(lines, data=data), {"a": ["cg00001"], "b": ["cg00002"]}
assert model.scan(sets, n_jobs=2).tidy().equals(model.scan(sets).tidy())
"""
    run("-c", script)


@pytest.mark.subprocess
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_no_data_stay_on_disk_after_sigterm(tmp_path):
    script = """
import os, signal, numpy as np
from medformula.parallel import cores
from medformula.parallel.cores import run_tasks
cores.can_fork = lambda: False
for _ in run_tasks(lambda shared, task: task, np.ones(10**6), range(10**5), 2):
    print(sum(len(files) for _, _, files in os.walk(os.environ["JOBLIB_TEMP_FOLDER"])), flush=True)
    os.kill(os.getpid(), signal.SIGTERM)
"""
    environment = {**os.environ, "JOBLIB_TEMP_FOLDER": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, env=environment, timeout=60
    )
    assert int(done.stdout) > 0
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []
