import pickle
import signal
import subprocess
import sys

import pandas as pd
import pytest

import medformula as mf
from medformula.many.scan import run


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.checkpoint"


@pytest.fixture
def fitted(monkeypatch):
    """The sets that were fitted, and not read from a checkpoint."""
    calls, fit_set = [], run.fit_set
    monkeypatch.setattr(run, "fit_set", lambda *given: calls.append(given) or fit_set(*given))
    return calls


def assert_same(scan, expected):
    pd.testing.assert_frame_equal(scan.tidy(), expected.tidy(), check_exact=True)
    assert scan.notes == expected.notes


def test_a_finished_scan_is_not_fitted_again(model, sets, path, fitted):
    first = model.scan(sets, checkpoint=path)
    content = path.read_bytes()
    assert_same(model.scan(sets, checkpoint=path), first)
    assert (len(fitted), path.read_bytes()) == (len(sets), content)


def test_sets_are_known_by_their_members(model, sets, path, fitted):
    model.scan(sets, checkpoint=path)
    changed = {"few": sets["few"][:3], "renamed": sets["many"]}
    resumed = model.scan(changed, checkpoint=path)
    assert len(fitted) == len(sets) + 1
    assert_same(resumed, model.scan(changed))


def test_a_file_cut_anywhere_resumes(model, sets, path):
    expected = model.scan(sets, checkpoint=path)
    content = path.read_bytes()
    ends = [at for at, byte in enumerate(content) if byte == ord("\n")]
    for size in (0, 10, ends[0], ends[0] + 1, ends[2] - 20, ends[2], len(content) - 2):
        path.write_bytes(content[:size])
        assert_same(model.scan(sets, checkpoint=path), expected)
        assert_same(model.scan(sets, checkpoint=path), expected)


def test_a_damaged_record_is_fitted_again(model, sets, path, fitted):
    expected = model.scan(sets, checkpoint=path)
    path.write_bytes(path.read_bytes().replace(b'"nobs": 120', b'"nobs": 121', 1))
    assert_same(model.scan(sets, checkpoint=path), expected)
    assert len(fitted) == len(sets) + 1


STOPPED = """
import os, pickle, sys
from medformula.many.scan import run

model, sets = pickle.loads(sys.stdin.buffer.read())
calls, fit_set = [], run.fit_set

def fit_or_stop(*given):
    calls.append(1)
    if len(calls) == 4:
        os.kill(os.getpid(), int(sys.argv[2]))
    return fit_set(*given)

run.fit_set = fit_or_stop
model.scan(sets, checkpoint=sys.argv[1])
"""


@pytest.mark.subprocess
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stopped_process_resumes(model, sets, path, fitted, name):
    number = getattr(signal, name)
    done = subprocess.run(
        [sys.executable, "-c", STOPPED, path, str(int(number))],
        input=pickle.dumps((model, sets)),
        capture_output=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert done.returncode == -number
    resumed = model.scan(sets, checkpoint=path)
    assert len(fitted) == len(sets) - 3
    assert_same(resumed, model.scan(sets))


def test_another_scan_is_refused_and_the_file_left_alone(cohort, model, sets, path):
    model.scan(sets, checkpoint=path)
    content = path.read_bytes()[:-5]
    path.write_bytes(content)
    one_cell = cohort.copy()
    one_cell.loc[0, "cg00057"] += 1e-9
    for other, options, reason in (
        (model.update(data=one_cell), {}, "other data"),
        (model.update(data=cohort.assign(age=cohort["age"][::-1].to_numpy())), {}, "other data"),
        (model.update(subset="age > 45"), {}, "other data"),
        (model.update(". ~ . + bmi"), {}, "another model"),
        (model.update("M = starts_with('cg')"), {}, "another model"),
        (model, {"tau": 0.5}, "other options"),
        (model, {"cluster": "family"}, "other options"),
        (model, {"impute": "median"}, "other options"),
    ):
        with pytest.raises(mf.DataError, match=reason):
            other.scan(sets, checkpoint=path, **options)
        assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"id,age\n1,2\n", "not a checkpoint"),
        (b'{"format": "medformula-scan", "version": 99}\n', "newer"),
    ],
)
def test_other_files_are_refused(model, sets, path, content, reason):
    path.write_bytes(content)
    with pytest.raises(mf.DataError, match=reason):
        model.scan(sets, checkpoint=path)
    assert path.read_bytes() == content


def test_a_path_that_cannot_be_written(model, sets, path):
    with pytest.raises(mf.DataError, match="Cannot use the checkpoint"):
        model.scan(sets, checkpoint=path / "no such folder" / "file")
