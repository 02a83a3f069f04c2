"""The file in which a scan keeps its finished sets.

It is lines of JSON. The first names the format and the estimator's revision, and holds digests of
the data and of the model. Each of the others is a CRC-32 in hexadecimal, a space, and one set's
record, keyed by a digest of its mediators' positions. A line that fails its check is fitted again.
In version 1, a record held its notes as words.
"""

import hashlib
import json
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np

from medformula.common.arrays import Ints, chunks
from medformula.compiler import compile_model
from medformula.equations.families import COX
from medformula.errors import DataError, MedformulaError
from medformula.files import write_atomically
from medformula.files.source import naming
from medformula.inference.checks.adjustment import has_suspects
from medformula.inference.methods import METHODS
from medformula.inference.record import REVISION
from medformula.scan.fitter import Fitter, Record
from medformula.storage import format_1, revisions

_FORMAT = "medformula-scan"
_VERSION = 2


def set_key(members: Ints) -> str:
    return hashlib.sha256(members.astype("<i8").tobytes()).hexdigest()[:32]


@contextmanager
def open_checkpoint(
    path: str | os.PathLike[str], fitter: Fitter
) -> Iterator[tuple[dict[str, Record], dict[str, Record], Callable[[str, Record], None]]]:
    """Give the records that still hold, those that may not, and a function that saves another."""
    if not isinstance(path, str | os.PathLike):
        raise MedformulaError(f"checkpoint must be a file's path, not {path!r}.")
    with naming(path, "write"):
        path = Path(path)
    header = _header(fitter)
    first = json.dumps(header).encode() + b"\n"
    outdated: dict[str, Record] = {}
    with _reporting(path):
        held = path.read_bytes() if path.exists() else b""
        if first.startswith(held):  # new, or stopped while its first line was being written
            saved, missing = {}, first[len(held) :]
        else:
            opening, *lines = held.split(b"\n")
            stored = _check_header(path, opening, header, fitter)
            saved, missing = dict(filter(None, map(_decode, lines))), b"\n" * (held[-1:] != b"\n")
            if stored.get("estimator") != REVISION:
                revision = stored.get("estimator") or 1
                is_misread = stored["data"] != header["data"]
                outdated = {
                    key: record
                    for key, record in saved.items()
                    if is_misread or _may_differ(key, record, revision, fitter)
                }
                saved = {key: record for key, record in saved.items() if key not in outdated}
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
        yield saved, outdated, lambda key, record: append(_encode(key, record))
    finally:
        with _reporting(path):
            file.close()


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(f"Cannot use the checkpoint {path}: {error.strerror}.") from error


def _encode(key: str, record: Record) -> bytes:
    body = json.dumps({"key": key, **record.stored()}).encode()
    return b"%08x %s\n" % (zlib.crc32(body), body)


def _decode(line: bytes) -> tuple[str, Record] | None:
    check, _, body = line.rstrip(b"\r").partition(b" ")
    if not body or check != b"%08x" % zlib.crc32(body):
        return None
    fields = json.loads(body)
    key = fields.pop("key")
    return key, Record.restore(fields if "notes" in fields else format_1.scan_record(fields))


def _may_differ(key: str, record: Record, revision: int, fitter: Fitter) -> bool:
    """Whether today's estimator could give a set another record than that `revision` did."""
    equations = fitter.contents()[1]
    if record.failure:
        return key != set_key(np.empty(0, np.intp))
    method, n_terms = METHODS[record.method], len(record.terms)
    return revision > REVISION or revisions.may_differ(
        revision, method, n_terms, equations, has_suspects(equations)
    )


def _check_header(
    path: Path, line: bytes, expected: dict[str, Any], fitter: Fitter
) -> dict[str, Any]:
    """Version 1 had another default test."""
    try:
        header = json.loads(line)
    except ValueError:
        header = None
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        problem = "is not a checkpoint of a scan"
    elif header.get("version") not in range(1, _VERSION + 1):
        problem = f"has format version {header.get('version')!r}, which needs a newer medformula"
    elif header.get("model") not in (
        expected["model"],
        header["version"] == 1 and _model(fitter, "bonferroni"),
    ):
        problem = "belongs to a scan with another model or other options"
    elif header.get("data") != expected["data"] and not _was_misread(header, fitter):
        problem = "belongs to a scan of other data"
    else:
        return header
    raise DataError(f"{path} {problem}. It was left as it is; give the checkpoint another name.")


def _was_misread(header: dict[str, Any], fitter: Fitter) -> bool:
    """Whether it holds these data as an earlier release read them."""
    if not (readings := revisions.earlier_readings(header.get("estimator") or 1)):
        return False
    source = replace(fitter.compiled.source, reads_as_before=True)
    earlier = replace(fitter, compiled=compile_model(source))
    return any(header.get("data") == _data(earlier, is_reversed) for is_reversed in readings)


def _model(fitter: Fitter, auto: str = "auto") -> str:
    """A digest of the model and the options, in which `auto` stands for the default test."""
    source, options = fitter.compiled.source, fitter.request.options
    mediators, equations, roles = fitter.contents()
    is_timed = equations.outcome.time is not None  # matched sets may be written as a Cox model
    family = COX if is_timed else equations.outcome.family
    test = auto if options.test == "auto" else options.test
    model = [
        [roles.outcome, roles.exposures, roles.mediator_covariates, roles.outcome_covariates],
        [mediators.chains, source.engine, source.missing, source.max_missing],
        [options.method, test, float(options.tau), options.uses_cvxpy, options.balance],
        [options.mu and float(options.mu), fitter.request.options_for(equations).robust],
        [
            _settings(source.impute),
            _settings(options.pilot),
            equations.sampling.clusters is not None,
        ],
        *[f"latent {options.latent}"] * bool(options.latent),
        *["subjects"] * (source.subject is not None),
        *["interaction"] * equations.interacts,
        *["conditional"] * fitter.conditional,
        *[[family.name, equations.sampling.assumes_rare_outcome and not is_timed]]
        * (not family.is_linear),
    ]
    return hashlib.sha256(json.dumps(model).encode()).hexdigest()


def _header(fitter: Fitter) -> dict[str, Any]:
    return {
        "format": _FORMAT,
        "version": _VERSION,
        "estimator": REVISION,
        "model": _model(fitter),
        "data": _data(fitter),
    }


def _data(fitter: Fitter, is_reversed: bool = False) -> str:
    mediators, equations, _ = fitter.contents()
    is_reversed &= equations.sampling.assumes_rare_outcome
    further = (
        equations.outcome.time,
        equations.outcome.offset,
        equations.sampling.strata,
        equations.sampling.weights,
        equations.outcome.entry,
        equations.sampling.survey,
        None if fitter.compiled.source.period is None else equations.sampling.periods,
    )
    data = hashlib.sha256(json.dumps([mediators.names.tolist(), equations.terms]).encode())
    n, p = mediators.values.shape
    for span in chunks(p, n, 1 << 23):
        data.update(mediators.values.take(np.arange(p)[span]).ravel().data)
    for array in (
        mediators.chain_of.astype("<i8"),
        equations.rows.astype("<i8"),
        1 - equations.outcome.values if is_reversed else equations.outcome.values,
        equations.exposure,
        equations.mediator_covariates,
        equations.outcome_covariates,
        np.array(-1 if equations.sampling.clusters is None else equations.sampling.clusters, "<i8"),
        *(each for each in further if each is not None),
    ):
        data.update(np.ascontiguousarray(array).ravel().data)
    return data.hexdigest()


def _settings(value: Any) -> Any:
    """An option as JSON. An estimator's repr would cut long settings short, and hold addresses."""
    if hasattr(value, "get_params"):
        return [type(value).__name__, _settings(value.get_params(deep=False))]
    if isinstance(value, dict):
        return [[str(name), _settings(value[name])] for name in sorted(value, key=str)]
    if isinstance(value, list | tuple | np.ndarray):
        return [_settings(each) for each in value]
    return getattr(value, "__qualname__", None) or str(value)
