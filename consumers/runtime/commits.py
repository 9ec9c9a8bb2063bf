"""A task's transactions, and how far they have got.

A batch's early output commits under a group of its own, with the batch's mark and the number of
the stage. If the batch is handled again, those stages are muted.
"""

import logging
import math
import time
from collections.abc import Mapping, Sequence

from consumers.runtime.bookmark import Bookmark
from consumers.runtime.checkpoint import Checkpoint, Checkpoints
from streamer.bus.transport import Bus, Lane, Outgoing, Progress

log = logging.getLogger(__name__)

_REFRESH_SECONDS = 3600  # Kafka forgets an idle group's offsets after a week


class Commits:
    """Making one fences off the task's last owner, and aborts its open transaction."""

    def __init__(self, bus: Bus, store: Checkpoints, service: str, task: str) -> None:
        self._bus, self._service, self._task = bus, service, task
        self._writer, self._bookmark = bus.writer(task), Bookmark(bus, store, task)
        self._committed_at = time.monotonic()
        self.mark = 0  # of the last batch that is committed whole
        self._early = 0, 0  # the mark and the stage of the last early commit

    def recall(self, own: Sequence[Lane], lanes: Sequence[Lane]) -> None:
        """Any of its `own` lanes will do, but for one of a topic that it did not read before."""
        found = (self._bus.committed(self._service, lane) for lane in own)
        if committed := next(filter(None, found), None):
            self.mark = int(committed[1]) if committed[1].isdecimal() else 0
        elif mark := self._bookmark.recall(self._bus.extents(lanes)):
            log.warning("%s: Kafka has expired its offsets. It goes on from its disk.", self._task)
            self.mark, self._committed_at = mark, -math.inf

    def recall_early(self, lane: Lane) -> None:
        if committed := self._bus.committed(f"{self._task}.urgent", lane):
            mark, _, stage = committed[1].partition(" ")
            self._early = int(mark), int(stage or 0)

    def holds(self, mark: int, stage: int) -> bool:
        """Whether a batch's output is committed up to the end of this stage."""
        return mark <= self.mark or (mark == self._early[0] and stage <= self._early[1])

    def is_due(self, mark: int) -> bool:
        idle = time.monotonic() - self._committed_at
        return mark > self.mark or (0 < mark == self.mark and idle > _REFRESH_SECONDS)

    def whole(
        self, records: Sequence[Outgoing], positions: Mapping[Lane, int], place: Checkpoint
    ) -> None:
        with self._bookmark.committing(self.mark, place, records):
            self._writer.commit(records, Progress(self._service, positions, str(place.mark)))
        self.mark, self._committed_at = place.mark, time.monotonic()

    def early(
        self, records: Sequence[Outgoing], positions: Mapping[Lane, int], mark: int, stage: int
    ) -> None:
        self._writer.commit(records, Progress(f"{self._task}.urgent", positions, f"{mark} {stage}"))
        self._early = mark, stage

    def aside(self, records: Sequence[Outgoing]) -> None:
        """Output that no batch gave."""
        self._writer.commit(records)

    def close(self) -> None:
        self._writer.close()
