"""A task's last commit, noted on disk: Kafka forgets an idle group's offsets after a week."""

import logging
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from consumers.runtime import checkpoint
from consumers.runtime.checkpoint import Checkpoint, Checkpoints
from streamer.atomic import tidy
from streamer.bus.transport import Bus, Lane, Outgoing, read_through

log = logging.getLogger(__name__)


class Bookmark:
    """A checkpoint without the consumer's state.

    While a commit is under way, its `state` is the mark before and the commit's last record.
    Whether that record is on its topic then tells whether the commit was made.
    """

    def __init__(self, bus: Bus, store: Checkpoints, task: str) -> None:
        self._bus, self._store, self._task = bus, store, task
        self._path = store.folder / f"{task}.committed"
        self._failing = False
        tidy(self._path)

    @contextmanager
    def committing(
        self, before: int, to: Checkpoint, records: Sequence[Outgoing]
    ) -> Iterator[None]:
        """A commit with no records is not noted, since to repeat it would issue nothing."""
        noted = bool(records and self._bus.settings.broker)
        if noted:
            lane, value = records[-1]
            self._write(replace(to, state=(before, *lane, zlib.crc32(value))))
        yield
        if noted:
            self._write(to)

    def _write(self, note: Checkpoint) -> None:
        try:
            checkpoint.save(self._path, note)
        except OSError as error:
            if not self._failing:
                log.error("%s could not be written: %s", self._path, error)
            self._failing = True
        else:
            self._failing = False

    def recall(self, extents: Mapping[Lane, range]) -> int:
        """The last mark that the disk shows to have been committed on this stream, or 0."""
        if not self._bus.settings.broker:  # the embedded log forgets none
            return 0
        marks = [0]
        for path in (self._path, self._store.path(self._task)):
            saved = next(checkpoint.load(path), None)
            if saved and self._is_of_this_stream(saved, extents):
                marks.append(self._outcome(saved) if path == self._path else saved.mark)
        return max(marks)

    def _outcome(self, note: Checkpoint) -> int:
        if note.state is None:
            return note.mark
        before, topic, partition, checksum = note.state
        held = read_through(self._bus, self._bus.extents([Lane(topic, partition)]))
        return note.mark if any(zlib.crc32(r.value) == checksum for r in held) else int(before)

    def _is_of_this_stream(self, saved: Checkpoint, extents: Mapping[Lane, range]) -> bool:
        """Topics that were deleted and made anew have lost their offsets too."""
        if saved.setting != self._store.setting or not saved.lies_within(extents):
            return False
        if saved.last_read is None:
            return True
        topic, partition, offset, checksum = saved.last_read
        if offset not in extents.get(lane := Lane(topic, partition), ()):
            return True
        found = read_through(self._bus, {lane: range(offset, offset + 1)})
        return [zlib.crc32(record.value) for record in found] == [checksum]
