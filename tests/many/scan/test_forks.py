"""Each test has a process of its own, because one with other threads does not fork."""

import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

START = """
import os, pickle, sys, threading, time
from medformula.parallel.cores import run_tasks
from medformula.parallel.forks import can_fork
assert can_fork()
"""


def run(script, given=b""):
    done = subprocess.run(
        [sys.executable, "-c", START + script], input=given, capture_output=True, timeout=100
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


@pytest.mark.subprocess
def test_forks_give_the_same_numbers_and_leave_no_thread(model, many_sets):
    script = """
model, sets = pickle.loads(sys.stdin.buffer.read())
assert model.scan(sets).tidy().equals(model.scan(sets, n_jobs=3).tidy())
assert can_fork()
threading.Thread(target=time.sleep, args=(5,), daemon=True).start()
assert not can_fork()
"""
    run(script, pickle.dumps((model, many_sets)))


@pytest.mark.subprocess
def test_an_error_or_a_workers_death_ends_the_run_and_is_named():
    script = """
import resource
from medformula import MedformulaError
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
for fail in (
    lambda: 1 / 0,
    lambda: os.kill(os.getpid(), 9),
    lambda: os.kill(os.getpid(), 11),
    lambda: os._exit(3),
):
    try:
        list(run_tasks(lambda shared, task: task == 4 and fail(), None, range(9), 2))
    except (ZeroDivisionError, MedformulaError) as error:
        print(error)
"""
    error, killed, crashed, exited = run(script).splitlines()
    assert "by zero" in error
    assert "SIGKILL" in killed
    assert "signal 11" in crashed
    assert "status 3" in exited
    assert "memory" not in crashed + exited


@pytest.mark.subprocess
def test_arrows_threads_stop_a_fork_and_those_of_blas_do_not(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    script = """
import io, numpy as np, pyarrow.csv, scipy.linalg, threadpoolctl
for limit in (None, 1, 4):
    with threadpoolctl.threadpool_limits(limit):
        np.ones((500, 500)) @ np.ones((500, 500))
        assert can_fork()
    assert can_fork()
pyarrow.csv.read_csv(io.BytesIO(b"a\\n1\\n"))
assert threading.active_count() == 1
assert not can_fork()
"""
    run(script)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


@pytest.mark.subprocess
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_busy_workers_end_with_their_parent(name):
    script = """
def work(shared, task):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(600)
list(run_tasks(work, None, range(9), 2))
"""
    with subprocess.Popen(
        [sys.executable, "-c", START + script],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as parent:
        workers = [int(parent.stdout.readline()) for _ in range(2)]
        os.kill(parent.pid, getattr(signal, name))
        assert parent.wait(60) == -getattr(signal, name)
    for _ in range(600):
        if not any(map(is_running, workers)):
            break
        time.sleep(0.05)
    assert not any(map(is_running, workers))
