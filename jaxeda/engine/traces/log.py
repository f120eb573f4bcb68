"""The records of runs under way, which the host gathers page by page."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxeda.core.machine import host_memory, require_memory
from jaxeda.engine.record import Spent
from jaxeda.engine.traces.trace import Trace, joined_traces, lengths_of, trace_arrays, trace_from
from jaxeda.engine.traces.watch import Page
from jaxeda.kernels.arrays import take

_COPIES = 3  # of all records, while they are joined into a result
_PAGE_BYTES = 2**16  # a step copies its lane's page
_MOST_RECORDS = 256


def records_in_a_page(record_bytes: int) -> int:
    """A segment may begin amid the rounds of one record, so a page has room for two."""
    return min(max(_PAGE_BYTES // record_bytes, 2), _MOST_RECORDS)


def require_room_for_records(what: str, size: int) -> None:
    """Refuse records of so many bytes if a result could not hold them."""
    remedy = "Raise trace_every, record less, or lower the budget."
    require_memory(what, _COPIES * size, remedy, host_memory())


@dataclasses.dataclass(frozen=True)
class Log:
    """The records of one run, in pieces that are traces with no axis for runs.

    Attributes:
        settled: Those that stay, as a pair of the earlier pairs and the latest piece.
        last: The record of a round that was not due. Any later one replaces it.
    """

    settled: Any = None
    last: Trace | None = None
    bytes: int = 0

    @classmethod
    def begun(cls, shapes: dict[str, Any]) -> "Log":
        """Before the first round, the one record holds NaN, or else 0."""
        values = {
            name: np.full((1, *like.shape), np.nan if like.dtype.kind == "f" else 0, like.dtype)
            for name, like in shapes.items()
        }
        return cls(last=Trace(np.zeros(1, np.int64), np.zeros(1, np.int64), values))

    def after(self, piece: Trace, stays: bool) -> "Log":
        """With further records, of which the last `stays` or not."""
        count = len(piece.generations) - (not stays)
        last = None if stays else _copy_of(piece, slice(count, None))
        if not count:
            return Log(self.settled, last, self.bytes)
        settled = _copy_of(piece, slice(count))
        size = sum(array.nbytes for array in jax.tree.leaves(settled))
        return Log((self.settled, settled), last, self.bytes + size)

    def whole(self) -> Trace:
        """All records, as the trace of one run."""
        pieces, earlier = [] if self.last is None else [self.last], self.settled
        while earlier is not None:
            earlier, piece = earlier
            pieces.append(piece)
        trace: Trace = jax.tree.map(lambda *parts: np.concatenate(parts)[None], *pieces[::-1])
        return trace


def _copy_of(piece: Trace, records: slice) -> Trace:
    """A view would keep the pages of all lanes."""
    copy: Trace = jax.tree.map(np.array, take(piece, records))
    return copy


def as_lanes(logs: Iterable[Log]) -> np.ndarray:
    """An array of them, which a chunk selects from as from its other arrays."""
    return np.fromiter(logs, object)


def with_pages(logs: np.ndarray, pages: Page, every: int, before: Spent, spent: Spent) -> Any:
    """The logs of a chunk once a segment has filled these pages."""
    pages, logs = jax.device_get(pages), logs.copy()
    for lane in np.flatnonzero(spent.generations).tolist():
        page, rounds = take(pages, lane), int(spent.generations[lane])
        ends = np.minimum(np.arange(every - page.phase, rounds + every, every), rounds)
        evaluations, values = take((page.evaluations, page.values), slice(len(ends)))
        evaluations = before.evaluations[lane] + evaluations.astype(np.int64)
        piece = Trace(evaluations, before.generations[lane] + ends, values)
        logs[lane] = logs[lane].after(piece, stays=piece.generations[-1] % every == 0)
    require_room_for_records("The trace so far", sum(log.bytes for log in logs))
    return logs


def trace_of(logs: Iterable[Log]) -> Trace:
    """With a row for each."""
    return joined_traces([log.whole() for log in logs])


def log_arrays(logs: Sequence[Log]) -> dict[str, np.ndarray]:
    """What a checkpoint holds of them."""
    return trace_arrays(trace_of(logs)) | {"last_stays": np.array([a.last is None for a in logs])}


def logs_from(arrays: dict[str, np.ndarray], rows: Iterable[int]) -> list[Log]:
    """Those in these rows of `log_arrays`."""
    trace = trace_from(arrays)
    lengths, stays = lengths_of(trace), arrays["last_stays"]
    return [Log().after(take(take(trace, r), slice(lengths[r])), stays[r]) for r in rows]
