import csv
import io
import os
import stat

import numpy as np
import pandas as pd
import pytest

from medformula.errors import DataError
from medformula.files import check_writable, csv_text, write_atomically

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def test_checking_leaves_nothing_and_writing_only_the_file(tmp_path):
    check_writable(tmp_path / "out")
    assert os.listdir(tmp_path) == []
    write_atomically(tmp_path / "out", "é\n")
    assert os.listdir(tmp_path) == ["out"]
    assert (tmp_path / "out").read_bytes() == "é\n".encode()


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), DataError)],
)
def test_a_failure_changes_nothing(saved, monkeypatch, failure, raised):
    def fail(_):
        raise failure

    path = saved("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_atomically(path, "new")
    assert os.listdir(path.parent) == [path.name]
    assert path.read_text() == "old"


@pytest.mark.parametrize("act", [check_writable, lambda path: write_atomically(path, "x")])
def test_bad_targets(tmp_path, act):
    with pytest.raises(DataError, match="it is a folder"):
        act(tmp_path)
    with pytest.raises(DataError, match="there is no folder"):
        act(tmp_path / "absent" / "out")


@posix
def test_links_permissions_and_umask(saved, tmp_path):
    path = saved("old")
    path.chmod(0o604)
    (tmp_path / "link").symlink_to(path)
    before = os.umask(0o027)
    try:
        write_atomically(tmp_path / "link", b"new")
        write_atomically(tmp_path / "fresh", b"new")
    finally:
        os.umask(before)
    assert (tmp_path / "link").is_symlink()
    assert path.read_text() == "new"
    assert stat.S_IMODE(path.stat().st_mode) == 0o604
    assert stat.S_IMODE((tmp_path / "fresh").stat().st_mode) == 0o640


@posix
def test_a_pipe_is_written_in_place(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    check_writable(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(tmp_path / "pipe", "piped")
        assert reader.read() == b"piped"


@posix
def test_standard_output_is_added_to(capfd):
    print("first")
    write_atomically("/dev/stdout", "second\n")
    assert capfd.readouterr().out == "first\nsecond\n"


def test_csv_keeps_numbers_exact_and_formulas_inert():
    texts = ["=1+1", "+x", "-x", "@x", "\tx", "\rx"]
    frame = pd.DataFrame({"=a": texts, "b": -(0.1 + 0.2), "c": -1, "d": np.nan, "e": 'x,"y"'})
    header, *rows = csv.reader(io.StringIO(csv_text(frame), newline=""))
    assert header == ["'=a", "b", "c", "d", "e"]
    assert rows == [["'" + text, "-0.30000000000000004", "-1", "", 'x,"y"'] for text in texts]
