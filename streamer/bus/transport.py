"""The contract that Kafka and the embedded log both keep. Failures raise BusError."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Protocol

from streamer.bus.messages import Message, decode, encode
from streamer.bus.settings import BusSettings
from streamer.bus.topics import TOPICS


class Lane(NamedTuple):
    """One partition of one topic. The topic's name is without the prefix."""

    topic: str
    partition: int


class Record(NamedTuple):
    lane: Lane
    offset: int
    value: bytes


class Outgoing(NamedTuple):
    lane: Lane
    value: bytes


@dataclass(frozen=True)
class Progress:
    """How far a group has got. It commits together with the records written on the way."""

    group: str
    positions: Mapping[Lane, int]  # the next offset to read
    mark: str  # the writer's own note, kept beside each position


class Reader(Protocol):
    def poll(self, seconds: float = 0, skip: Collection[Lane] = ()) -> list[Record]:
        """Some of the next committed records, in order within each lane."""

    def position(self, lane: Lane) -> int:
        """The next offset to read. It can pass the last record: commits take offsets too."""

    def lag(self) -> int:
        """About how many records are still to be read."""

    def close(self) -> None: ...


class Writer(Protocol):
    def commit(self, records: Sequence[Outgoing], progress: Progress | None = None) -> None:
        """All or nothing. Raises FencedError once a newer writer has taken this one's name.

        After a BusError the outcome is unknown: open a new writer, then read the progress.
        """

    def close(self) -> None: ...


class Membership(Protocol):
    def partitions(self) -> frozenset[int]:
        """This member's share of the topic, as of now. Call it every few seconds."""

    def close(self) -> None: ...


class Bus(Protocol):
    settings: BusSettings

    def lanes(self, topic: str) -> list[Lane]:
        """Empty for an optional topic that has not been created."""

    def refresh(self) -> None:
        """Learn of partitions that have been added. The split topics always have equally many."""

    def extents(self, lanes: Iterable[Lane]) -> dict[Lane, range]:
        """The offsets that each lane still holds."""

    def reader(self, positions: Mapping[Lane, int]) -> Reader: ...

    def wait(self, seconds: float) -> None:
        """Sleep, but perhaps only until one of this bus's readers may have more to give."""

    def writer(self, name: str) -> Writer: ...

    def committed(self, group: str, lane: Lane, *, wait: bool = True) -> tuple[int, str] | None:
        """A group's position and mark on a lane.

        It waits for a commit that is under way. Without `wait` it gives the one before, as it must
        for a caller who may be the one to take over from a writer that died half way.
        """

    def join(self, group: str, topic: str) -> Membership: ...

    def expire(
        self, now: datetime, spare: Collection[str] = (), ends: Mapping[Lane, int] | None = None
    ) -> None:
        """Apply retention by the stream's clock, except to the topics to spare.

        Nothing is dropped from a lane's offset in `ends` on. Kafka applies its own retention, by
        the wall clock.
        """

    def close(self) -> None: ...


def route(bus: Bus, message: Message) -> Outgoing:
    """A message, encoded and addressed by its shard."""
    lanes = bus.lanes(message.destination())
    if not lanes:
        raise ValueError(f"the topic {message.destination()} has not been created")
    return Outgoing(lanes[message.shard() % len(lanes)], encode(message))


def all_extents(bus: Bus) -> dict[Lane, range]:
    return bus.extents([lane for topic in TOPICS for lane in bus.lanes(topic)])


def read_through(bus: Bus, extents: Mapping[Lane, range]) -> Iterator[Record]:
    """The committed records within these offsets."""
    waiting = {lane for lane, offsets in extents.items() if offsets}
    if not waiting:
        return
    with closing(bus.reader({lane: extents[lane].start for lane in waiting})) as reader:
        while waiting:
            for record in reader.poll(0.2):
                if record.offset in extents[record.lane]:
                    yield record
            waiting = {lane for lane in waiting if reader.position(lane) < extents[lane].stop}


def history(bus: Bus, topic: str) -> Iterator[Message]:
    """Every readable message that a topic holds now."""
    for record in read_through(bus, bus.extents(bus.lanes(topic))):
        try:
            yield decode(record.value)
        except ValueError:
            continue
