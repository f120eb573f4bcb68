"""How long a chunk goes on before its lanes that have ended get new runs."""

import math

from jaxeda.engine.compiled.segments import Segment

_IDLE_SHARE = 0.04  # of the lanes' rounds; less is not worth more refills
_SECONDS_PER_SEGMENT = 0.001  # about what the host spends on one, beside the refill


class Refills:
    """Short segments leave few lanes idle, and long ones need few refills.

    The time is least where both cost the same. The length of a segment changes no run.
    """

    def __init__(self) -> None:
        self._rounds, self._seconds = 2.0, math.inf

    @property
    def rounds(self) -> int:
        """The most that the next segment should have."""
        return int(self._rounds)

    def note_refill(self, seconds: float) -> None:
        """The quickest counts, since others have waited for a compiler or for another thread."""
        self._seconds = min(self._seconds, seconds)

    def note_segment(self, segment: Segment) -> None:
        """Learn from a segment that began with a run in every lane."""
        length = max(int(segment.rounds.max()), 1)
        idle = 1 - segment.rounds.mean() / length
        cost = _SECONDS_PER_SEGMENT + (self._seconds if math.isfinite(self._seconds) else 0)
        tolerated = max(_IDLE_SHARE, cost / (cost + segment.seconds))
        factor = math.sqrt(tolerated / max(idle, tolerated / 2.25))
        longest = max(2 * length, self._rounds)  # a length that was never tried shows nothing
        self._rounds = min(max(1.0, self._rounds * factor), longest)
