import os
import subprocess
import sys


def run(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        capture_output=True,
        encoding="utf-8",
        env={**os.environ, "PYTHONIOENCODING": "utf-8", **environment},
    )
    assert done.returncode == 0, done.stderr
    return done


def test_importing_loads_nothing_heavy():
    loaded = run("-c", "import medformula, sys; print(*sys.modules)").stdout.split()
    heavy = {"cvxpy", "sklearn", "numba", "scipy.stats", "matplotlib", "formulaic", "patsy"}
    assert not heavy & set(loaded)


def test_the_demo_runs_quietly_in_a_pipe_that_knows_only_ascii():
    done = run("-m", "medformula", "demo", PYTHONIOENCODING="ascii")
    assert "simulated" in done.stdout
    assert "Indirect" in done.stdout
    assert "\x1b" not in done.stdout
    assert done.stderr == ""


def test_an_unwritable_cache_does_not_stop_a_fit(tmp_path):
    (tmp_path / "file").touch()
    done = run(
        *("-m", "medformula", "demo"),
        NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"),
        NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator",
    )
    assert "Indirect" in done.stdout
