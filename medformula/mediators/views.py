"""Views of a source. Each changes a block as it passes, and holds no values of its own."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from medformula.common.arrays import Floats, Ints, chunks
from medformula.mediators.functions import apply_chain
from medformula.mediators.source import Blocks, MediatorSource, applied


@dataclass(eq=False)
class _View(MediatorSource):
    source: MediatorSource

    def __post_init__(self) -> None:
        self.shape = self.source.shape
        self.dtype = self.source.dtype
        self.is_in_memory = self.source.is_in_memory
        self.is_delayed = self.source.is_delayed


@dataclass(eq=False)
class Chosen(_View):
    """Some of the mediators, on some of the rows. None stands for all."""

    columns: Ints | None = None
    rows: Ints | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        n = self.shape[0] if self.rows is None else len(self.rows)
        p = self.shape[1] if self.columns is None else len(self.columns)
        self.shape = (n, p)

    def blocks(self, positions: Ints, width: int) -> Blocks:
        own = positions if self.columns is None else self.columns[positions]
        if self.rows is not None:  # so that a block is no larger before its rows are chosen
            width = max(width * self.shape[0] // self.source.shape[0], 16)
        for places, block in self.source.blocks(own, width):
            yield places, block if self.rows is None else applied(np.take, block, self.rows, 1)

    def take(self, positions: Ints) -> Floats:
        if self.rows is None and self.columns is not None:
            return self.source.take(self.columns[positions])
        return super().take(positions)


@dataclass(eq=False)
class Filled(_View):
    """With each mediator's gaps filled from its own values."""

    method: str

    def blocks(self, positions: Ints, width: int) -> Blocks:
        for places, block in self.source.blocks(positions, width):
            yield places, applied(_filled, block, self.method)


def _filled(block: Floats, method: str) -> Floats:
    is_gap = np.isnan(block)
    gappy = np.flatnonzero(is_gap.any(axis=1))
    if not len(gappy):
        return block
    fill = np.zeros((len(block), 1), block.dtype)
    if method == "median":
        ordered = np.sort(block[gappy])  # with the gaps last
        seen = block.shape[1] - is_gap[gappy].sum(axis=1)
        middle = np.column_stack(((seen - 1) // 2, seen // 2))
        fill[gappy, 0] = np.take_along_axis(ordered, middle, 1).mean(axis=1)
    else:
        fill[gappy, 0] = np.nanmin(block[gappy], axis=1) / 2
    return np.where(is_gap, fill, block)


@dataclass(eq=False)
class Transformed(_View):
    """With block functions, such as log() and scale(), applied to each mediator."""

    chains: tuple[tuple[str, ...], ...]
    chain_of: Ints
    """For each mediator, the position of its functions in `chains`."""
    log_ratios: dict[str, tuple[float, Floats]]
    """For each clr(): its pseudocount, and the mean log of its parts on each row."""
    names: Any
    """An array of the mediators' names, for an error."""

    def blocks(self, positions: Ints, width: int) -> Blocks:
        transform = partial(_transformed, chains=self.chains, log_ratios=self.log_ratios)
        for places, block in self.source.blocks(positions, width):
            own = positions[places]
            yield places, applied(transform, block, self.chain_of[own], self.names[own])


def _transformed(
    block: Floats,
    chain_of: Ints,
    names: Any,
    chains: tuple[tuple[str, ...], ...],
    log_ratios: dict[str, tuple[float, Floats]],
) -> Floats:
    values = block.copy()
    for number, chain in enumerate(chains):
        places = np.flatnonzero(chain_of == number) if chain else chain_of[:0]
        for chunk in chunks(len(places), block.shape[1]):
            here = places[chunk]
            some, rest = block[here], chain
            if chain[0] in log_ratios:
                pseudocount, means = log_ratios[chain[0]]
                some = np.log(some + np.float64(pseudocount)) - means
                rest = chain[1:]
            values[here] = apply_chain(rest, some, names[here], some.__getitem__)
    return values


@dataclass(eq=False)
class Joined(MediatorSource):
    """The mediators of several sources on the same rows, one source after another."""

    sources: tuple[MediatorSource, ...]

    def __post_init__(self) -> None:
        self.shape = (self.sources[0].shape[0], sum(each.shape[1] for each in self.sources))
        self.dtype = np.result_type(*(each.dtype for each in self.sources))
        self.is_in_memory = all(each.is_in_memory for each in self.sources)
        self.is_delayed = any(each.is_delayed for each in self.sources)

    def blocks(self, positions: Ints, width: int) -> Blocks:
        first = 0
        for source in self.sources:
            own = np.flatnonzero((positions >= first) & (positions < first + source.shape[1]))
            for places, block in source.blocks(positions[own] - first, width) if len(own) else ():
                yield own[places], applied(np.asarray, block, self.dtype)
            first += source.shape[1]
