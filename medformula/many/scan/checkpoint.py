"""What a scan's checkpoint holds: a record for each set, keyed by its mediators' positions.

In version 1, a record held its notes as words, and there was another default test.
"""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from medformula.common.arrays import Ints
from medformula.compiler import compile_model
from medformula.inference.checks.adjustment import has_suspects
from medformula.inference.methods import METHODS
from medformula.inference.record import REVISION
from medformula.many.checkpoint import Header, Identity
from medformula.many.digests import data_digest, model_digest
from medformula.many.fitter import Fitter, Record
from medformula.storage import format_1, revisions

_VERSION = 2


def set_key(members: Ints) -> str:
    return hashlib.sha256(members.astype("<i8").tobytes()).hexdigest()[:32]


class ScanIdentity(Identity):
    def __init__(self, fitter: Fitter) -> None:
        digests = model_digest(fitter), data_digest(fitter)
        super().__init__("scan", "a scan", _VERSION, _restore, *digests)
        self._fitter = fitter

    def has_model(self, stored: Header) -> bool:
        return super().has_model(stored) or (
            stored["version"] == 1
            and stored.get("model") == model_digest(self._fitter, "bonferroni")
        )

    def has_data(self, stored: Header) -> bool:
        """It may hold these data as an earlier release read them."""
        readings = revisions.earlier_readings(stored.get("estimator") or 1)
        if (is_same := super().has_data(stored)) or not readings:
            return is_same
        source = replace(self._fitter.compiled.source, reads_as_before=True)
        earlier = replace(self._fitter, compiled=compile_model(source))
        return any(stored.get("data") == data_digest(earlier, each) for each in readings)

    def may_differ(self, stored: Header, key: str, record: Record) -> bool:
        revision, equations = stored.get("estimator") or 1, self._fitter.contents()[1]
        if stored["data"] != self.data:
            return True
        if record.failure:
            return key != set_key(np.empty(0, np.intp))
        return revision > REVISION or revisions.may_differ(
            revision, METHODS[record.method], len(record.terms), equations, has_suspects(equations)
        )


def _restore(fields: dict[str, Any]) -> Record:
    return Record.restore(fields if "notes" in fields else format_1.scan_record(fields))
