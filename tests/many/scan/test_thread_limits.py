"""Each test has a process of its own, because the limits are the process's."""

import os
import subprocess
import sys

import pytest

START = """
from concurrent.futures import ThreadPoolExecutor
import scipy.linalg, sklearn.cluster
from threadpoolctl import threadpool_info, threadpool_limits
from medformula.parallel.batch import one_thread

def limits():
    return [pool["num_threads"] for pool in threadpool_info()]

def elsewhere(call, thread=ThreadPoolExecutor(1)):
    return thread.submit(call).result()
"""


def run(script):
    threads = {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", START + script], env=os.environ | threads, check=True)


@pytest.mark.subprocess
def test_another_thread_can_set_limits_afterwards():
    run("""
with one_thread():
    pass
elsewhere(lambda: threadpool_limits(1))
assert set(elsewhere(limits)) == {1}
""")


@pytest.mark.subprocess
def test_overlapping_work_leaves_the_limits_as_they_were():
    run("""
before, second = limits(), one_thread()
with one_thread():
    elsewhere(second.__enter__)
assert set(elsewhere(limits)) == {1}
elsewhere(lambda: second.__exit__(None, None, None))
assert limits() == elsewhere(limits) == before
""")
