"""Writes a file whole or not at all."""

import os
import re
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from medformula.errors import DataError
from medformula.files.source import FilePath, naming

_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr)|/(?:dev|proc/self)/fd/(\d+)")


def write_atomically(path: FilePath, content: str | bytes) -> None:
    """Replace a file's content, or leave it as it was. Text is written as UTF-8.

    A device or a pipe cannot be replaced, so it is written directly.
    """
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    with naming(path, "write") as file:
        if (descriptor := _descriptor(file)) is not None:
            # Opening it afresh would empty a file that the shell is appending to.
            sys.stdout.flush()
            with open(descriptor, "wb", closefd=False) as stream:
                stream.write(data)
        elif (target := _target(file, path)) is None:
            file.write_bytes(data)
        else:
            with _draft(target) as (draft, opened):
                with suppress(OSError):  # a new file, or a disk that has no permissions
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                opened.write(data)
                opened.flush()
                os.fsync(opened.fileno())
                opened.close()
                os.replace(draft, target)


def check_writable(path: FilePath) -> None:
    """Raise now if `write_atomically` would be refused later. Nothing is changed."""
    with naming(path, "write") as file:
        if (descriptor := _descriptor(file)) is not None:
            os.fstat(descriptor)
        elif (target := _target(file, path)) is not None:
            with _draft(target):
                pass


def _descriptor(file: Path) -> int | None:
    found = _DESCRIPTOR.fullmatch(file.as_posix())
    return None if not found else {"stdout": 1, "stderr": 2}.get(found[1]) or int(found[2])


def _target(file: Path, typed: FilePath) -> Path | None:
    """The ordinary file to replace, behind any links, or None for a device or a pipe."""
    if file.is_dir() or os.fspath(typed).endswith(("/", os.sep)):
        raise DataError("it is a folder. Give the path of a file.")
    with suppress(FileNotFoundError, NotADirectoryError):
        mode = file.stat().st_mode
        # Replacing needs no permission on the file itself, but read-only should mean that.
        if not os.access(file, os.W_OK):
            raise DataError("it is read-only. Change its permissions, or choose another name.")
        if not stat.S_ISREG(mode):
            return None
    target = Path(os.path.realpath(file))
    if not target.parent.is_dir():
        raise DataError(f"there is no folder {target.parent}. Create it, or choose another.")
    return target


@contextmanager
def _draft(target: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """A new file beside the target, gone afterwards. Unlike tempfile's, it obeys the umask."""
    draft = target.with_name(f".medformula-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as opened:
            yield draft, opened
    except PermissionError as error:
        raise DataError(
            f"permission is denied in {target.parent}. Choose another folder, or close any "
            "program that has the file open."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
