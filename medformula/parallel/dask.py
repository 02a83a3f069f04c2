"""Tasks on a Dask cluster. Importing this needs the `dask` extra."""

import uuid
from collections.abc import Iterator
from typing import Any

from distributed import WorkerPlugin, as_completed, get_worker

from medformula.parallel.batch import Batch, Work, run_batch


class _Holder(WorkerPlugin):
    """The scheduler hands a plugin once to every worker, those that replace dead ones included."""

    def __init__(self, shared: Any) -> None:
        self.shared = shared


def on_cluster(
    work: Work, shared: Any, batches: list[Batch], client: Any
) -> Iterator[tuple[int, Any]]:
    name = f"medformula-{uuid.uuid4().hex}"
    client.register_plugin(_Holder(shared), name=name)
    futures = []
    try:
        futures = [client.submit(_run, work, name, _Opaque(batch), pure=False) for batch in batches]
        for future in as_completed(futures, loop=client.loop):
            yield from future.result()
            future.release()
    finally:
        client.cancel(futures)
        client.unregister_worker_plugin(name)


class _Opaque:
    """Keeps Dask from searching a batch's lists and tuples for tasks of its own."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch


def _run(work: Work, name: str, wrapped: _Opaque) -> Batch:
    holder: Any = get_worker().plugins[name]
    return run_batch(work, holder.shared, wrapped.batch)
