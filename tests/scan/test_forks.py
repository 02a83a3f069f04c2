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


def test_forks_give_the_same_numbers_and_leave_no_thread(model, many_sets):
    script = """
model, sets = pickle.loads(sys.stdin.buffer.read())
assert model.scan(sets).tidy().equals(model.scan(sets, n_jobs=3).tidy())
assert can_fork()
threading.Thread(target=time.sleep, args=(5,), daemon=True).start()
assert not can_fork()
"""
    run(script, pickle.dumps((model, many_sets)))


def test_an_error_or_a_killed_worker_ends_the_run():
    script = """
for work in (lambda shared, task: 1 / task, lambda shared, task: os.kill(os.getpid(), 9)):
    try:
        list(run_tasks(work, None, range(9), 2))
    except (ZeroDivisionError, MemoryError) as error:
        print(type(error).__name__)
"""
    assert run(script).split() == ["ZeroDivisionError", "MemoryError"]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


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
