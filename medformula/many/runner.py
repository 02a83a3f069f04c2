"""Runs the fits of a scan, a grid or each(): on workers, with a checkpoint and a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

from medformula.common.arguments import check_choice
from medformula.files.source import FilePath
from medformula.many.checkpoint import Checkpoint, Identity, open_checkpoint
from medformula.parallel.batch import Work
from medformula.parallel.cores import count_workers, run_tasks
from medformula.parallel.progress import progress_bar

Grouping = Callable[[list[int]], list[list[int]]]
"""From the places of the items that are still to do, to those of each task."""


@dataclass
class Runner:
    n_jobs: int | None
    client: Any
    checkpoint: FilePath | None
    progress: bool | None
    kept: Checkpoint = field(default_factory=lambda: Checkpoint({}, {}, lambda *_: None))

    def __post_init__(self) -> None:
        count_workers(self.n_jobs, self.client)
        check_choice("progress", self.progress, (True, False, None))

    @contextmanager
    def resumed(self, identity: Callable[[], Identity]) -> Iterator[None]:
        """The identity reads all the data, so it is worked out only for a checkpoint."""
        with ExitStack() as stack:
            if self.checkpoint is not None:
                self.kept = stack.enter_context(open_checkpoint(self.checkpoint, identity()))
            yield

    def run(
        self,
        label: str,
        work: Work,
        shared: Any,
        items: Sequence[Any],
        keys: Sequence[str],
        *,
        grouping: Grouping | None = None,
        sizes: Sequence[int] | None = None,
        threads: bool = False,
    ) -> list[Any]:
        """A record for each item. `work` takes `shared` and a list of items, and gives theirs.

        `sizes` are the items' shares of the bar. `threads` suit work that is mostly NumPy's.
        """
        saved, sizes = self.kept.saved, sizes or [1] * len(items)
        pending = [at for at, key in enumerate(keys) if key not in saved]
        groups = grouping(pending) if grouping else [[at] for at in pending]
        tasks = [[items[at] for at in group] for group in groups]
        done = sum(sizes) - sum(sizes[at] for at in pending)
        with (
            progress_bar(label, sum(sizes), self.progress) as advance,
            closing(run_tasks(work, shared, tasks, self.n_jobs, self.client, threads)) as answers,
        ):
            for position, records in answers:
                for at, record in zip(groups[position], records, strict=True):
                    saved[keys[at]] = record
                    self.kept.save(keys[at], record)
                    done += sizes[at]
                advance(done)
        return [saved[key] for key in keys]
