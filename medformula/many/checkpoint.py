"""The file in which a long run keeps what it has finished.

It is lines of JSON. The first names the format and the estimator's revision, and holds digests of
the data and of the model. Each of the others is a CRC-32 in hexadecimal, a space, and one record
with its key. A line that fails its check is fitted again.
"""

import json
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

from medformula.errors import DataError, MedformulaError
from medformula.files import write_atomically
from medformula.files.source import FilePath, naming
from medformula.inference.record import REVISION

Header = dict[str, Any]


@dataclass
class Identity:
    """What a checkpoint belongs to. Its records have a method `stored`, which `restore` undoes."""

    kind: str
    title: str
    version: int
    restore: Callable[[dict[str, Any]], Any]
    model: str
    data: str

    def has_model(self, stored: Header) -> bool:
        return stored.get("model") == self.model

    def has_data(self, stored: Header) -> bool:
        return stored.get("data") == self.data

    def may_differ(self, stored: Header, key: str, record: Any) -> bool:
        """Whether a record of another revision of the estimator must be fitted again."""
        return True


class Checkpoint(NamedTuple):
    saved: dict[str, Any]
    outdated: dict[str, Any]
    """The records that may no longer hold."""
    save: Callable[[str, Any], None]


@contextmanager
def open_checkpoint(path: FilePath, identity: Identity) -> Iterator[Checkpoint]:
    if not isinstance(path, str | os.PathLike):
        raise MedformulaError(f"checkpoint must be a file's path, not {path!r}.")
    with naming(path, "write"):
        path = Path(path)
    header = {
        "format": f"medformula-{identity.kind}",
        "version": identity.version,
        "estimator": REVISION,
        "model": identity.model,
        "data": identity.data,
    }
    first = json.dumps(header).encode() + b"\n"
    saved: dict[str, Any] = {}
    outdated: dict[str, Any] = {}
    with _reporting(path):
        held = path.read_bytes() if path.exists() else b""
        if first.startswith(held):  # new, or stopped while its first line was being written
            missing = first[len(held) :]
        else:
            opening, *lines = held.split(b"\n")
            stored = _check_header(path, opening, identity)
            missing = b"" if held.endswith(b"\n") else b"\n"
            is_current = stored.get("estimator") == REVISION
            for fields in filter(None, map(_decode, lines)):
                key = fields.pop("key")
                record = identity.restore(fields)
                holds = is_current or not identity.may_differ(stored, key, record)
                (saved if holds else outdated)[key] = record
            if stored != header:  # an older file, which must not get newer lines
                write_atomically(path, b"".join([first, *starmap(_encode, saved.items())]))
                missing = b""
        file = path.open("ab")

    def append(content: bytes) -> None:
        with _reporting(path):
            file.write(content)
            file.flush()

    try:
        append(missing)
        yield Checkpoint(saved, outdated, lambda key, record: append(_encode(key, record)))
    finally:
        with _reporting(path):
            file.close()


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(f"Cannot use the checkpoint {path}: {error.strerror}.") from error


def _encode(key: str, record: Any) -> bytes:
    body = json.dumps({"key": key, **record.stored()}).encode()
    return b"%08x %s\n" % (zlib.crc32(body), body)


def _decode(line: bytes) -> dict[str, Any] | None:
    check, _, body = line.rstrip(b"\r").partition(b" ")
    return json.loads(body) if body and check == b"%08x" % zlib.crc32(body) else None


def _check_header(path: Path, line: bytes, identity: Identity) -> Header:
    try:
        header = json.loads(line)
    except ValueError:
        header = None
    if not isinstance(header, dict) or header.get("format") != f"medformula-{identity.kind}":
        problem = f"is not a checkpoint of {identity.title}"
    elif header.get("version") not in range(1, identity.version + 1):
        problem = f"has format version {header.get('version')!r}, which needs a newer medformula"
    elif not identity.has_model(header):
        problem = f"belongs to {identity.title} with another model or other options"
    elif not identity.has_data(header):
        problem = f"belongs to {identity.title} of other data"
    else:
        return header
    raise DataError(f"{path} {problem}. It was left as it is; give the checkpoint another name.")
