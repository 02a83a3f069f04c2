"""A matrix that stays where it is stored, and is checked whenever it is read."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from medformula.common.arrays import Floats, Ints, chunks
from medformula.errors import MedformulaError, SourceError
from medformula.mediators.source import Blocks, MediatorSource, applied
from medformula.mediators.stores import Store

Checksums = np.typing.NDArray[np.uint32]


@dataclass(eq=False)
class OnDisk(MediatorSource):
    """Nothing here is a copy, so a file that changed could give other numbers unnoticed.

    A model therefore records a checksum of each mediator when it first reads it.
    """

    store: Store
    checksums: Checksums
    """For each mediator; 0 where no model has read it."""
    gap_codes: tuple[float, ...] = ()
    """Numbers that stand for a missing value."""

    def __post_init__(self) -> None:
        self.shape = self.store.shape[::-1] if self.store.is_transposed else self.store.shape
        self.dtype = np.dtype(np.float32 if self.store.is_single_precision else np.float64)
        self.is_delayed = self.store.is_delayed

    @classmethod
    def of(cls, store: Store, gap_codes: tuple[float, ...] = ()) -> "OnDisk":
        return cls(store, np.zeros(store.shape[not store.is_transposed], np.uint32), gap_codes)

    def blocks(self, positions: Ints, width: int) -> Blocks:
        if not len(positions):
            return
        order = np.argsort(positions, kind="stable")
        check = partial(_checked, dtype=self.dtype, codes=self.gap_codes, name=self.store.name)
        done = 0
        try:
            for slab, count in self.store.read(positions[order], width):
                own, done = order[done : done + count], done + count
                for span in [slice(count)] if self.is_delayed else chunks(count, 1, width):
                    expected = self.checksums[positions[own[span]]]
                    yield own[span], applied(check, slab[span], expected)
        except (MedformulaError, MemoryError):
            raise
        except FileNotFoundError as error:
            raise SourceError(
                f"The mediators were in {self.store.name}, which is no longer there. Put it back, "
                "or build the model again from its new place."
            ) from error
        except Exception as error:  # a damaged file makes the libraries raise almost anything
            raise SourceError(
                f"The mediators cannot be read from {self.store.name} ({error}). If it has been "
                "changed or damaged, put back the original, or build the model again."
            ) from error


def checksums_of(block: Floats) -> Checksums:
    """For each row, a number other than 0 that follows each value and its place."""
    words = block.view(np.uint32)
    mixed = words >> 16  # or an even number of changes of sign would cancel
    mixed ^= words
    sums: Checksums = np.einsum("ij,j->i", mixed, _multipliers(words.shape[1]))
    sums[sums == 0] = 1
    return sums


@lru_cache(maxsize=4)
def _multipliers(count: int) -> Checksums:
    """Odd numbers with no pattern. Pickles hold the checksums, so these must never change."""
    spread = np.arange(1, count + 1, dtype=np.uint32) * np.uint32(2654435761)
    spread ^= spread >> np.uint32(15)
    return (spread * np.uint32(2246822519)) | np.uint32(1)


def _checked(raw: Any, expected: Checksums, dtype: np.dtype, codes: Any, name: str) -> Floats:
    block = np.ascontiguousarray(raw, dtype)
    if codes:
        block = np.where(np.isin(block, np.array(codes, dtype)), dtype.type(np.nan), block)
    if expected.any() and ((checksums_of(block) != expected) & (expected != 0)).any():
        raise SourceError(
            f"The mediators in {name} have changed since the model was built, or the file has "
            "been moved. Put back the original, or read it and build the model again."
        )
    return block
