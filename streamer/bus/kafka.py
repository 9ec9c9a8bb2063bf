"""The Kafka transport: transactions out, `read_committed` in."""

import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from datetime import datetime

from kafka import KafkaAdminClient, TopicPartition, errors

from streamer.bus.kafka_clients import Clients, translated
from streamer.bus.kafka_reader import KafkaMembership, KafkaReader
from streamer.bus.kafka_topics import TopicAdmin
from streamer.bus.kafka_writer import KafkaWriter
from streamer.bus.settings import BusSettings
from streamer.bus.topics import INCOMING, TOPICS
from streamer.bus.transport import Lane
from streamer.errors import BusError, InputError


class KafkaBus(Clients):
    """Without `create` the topics must be there, unless the broker may be `unused` so far."""

    def __init__(self, settings: BusSettings, *, create: bool = True, unused: bool = False) -> None:
        super().__init__(settings)
        self._lock, self._create, self._answered = threading.Lock(), create, threading.Event()
        self._lanes: dict[str, list[Lane]] = {}
        try:
            with self._topics() as topics:
                counts = topics.partition_counts()
                if create and counts.keys() != TOPICS.keys():
                    topics.create_missing(counts)
                    counts = topics.partition_counts()
                if counts or not unused:
                    self._check_topics(counts)
                self._adopt(topics, counts)
                # Uncommitted, so that an end lies beyond a commit whose marker is on its way.
                self._offsets = self.consumer(isolation_level="read_uncommitted")
        except BusError as error:
            raise BusError(
                f"{settings.broker}: the broker cannot be used ({error}). "
                "Check its address and the security settings."
            ) from error

    @contextmanager
    def _topics(self) -> Iterator[TopicAdmin]:
        with translated("Kafka"), closing(KafkaAdminClient(**self.options)) as admin:
            yield TopicAdmin(admin, self.settings)

    def _check_topics(self, counts: Mapping[str, int]) -> None:
        source = f"{self.settings.broker}, topics {self.settings.prefix}.*"
        for topic in TOPICS.values():
            name, found = self.name(topic.name), counts.get(topic.name, 0)
            if not (found or topic.optional):
                raise InputError(source, f"there is no {name}. Check bus.prefix.")
            if found > 1 and not (topic.split or topic.name == INCOMING):
                raise InputError(source, f"{name} has {found} partitions, and needs 1.")

    def _adopt(self, topics: TopicAdmin, counts: Mapping[str, int]) -> None:
        """Only the partitions that every split topic has are used."""
        if self._create:
            topics.level(counts)
        split = min(counts.get(topic.name, 0) for topic in TOPICS.values() if topic.split)
        # A broker that has just started may know of less than there is, and none is ever removed.
        self._lanes = {
            name: max(
                self._lanes.get(name, []),
                [Lane(name, p) for p in range(split if topic.split else counts.get(name, 0))],
                key=len,
            )
            for name, topic in TOPICS.items()
        }

    def refresh(self) -> None:
        with self._topics() as topics:
            self._adopt(topics, topics.partition_counts())

    def lanes(self, topic: str) -> list[Lane]:
        return self._lanes[topic]

    def extents(self, lanes: Iterable[Lane]) -> dict[Lane, range]:
        if not (partitions := {lane: self.partition(lane) for lane in lanes}):
            return {}
        with self._lock, translated("listing offsets"):
            first = self._listed(self._offsets.beginning_offsets, partitions.values())
            end = self._listed(self._offsets.end_offsets, partitions.values())
        return {lane: range(first[where], end[where]) for lane, where in partitions.items()}

    def _listed(
        self, ask: Callable[..., dict[TopicPartition, int]], partitions: Iterable[TopicPartition]
    ) -> dict[TopicPartition, int]:
        deadline = time.monotonic() + self.settings.timeout_seconds
        while time.monotonic() < deadline:
            # kafka-python raises this while it knows the leaders of only some of the partitions.
            with suppress(KeyError):
                return ask(list(partitions), self.timeout_ms)
            time.sleep(0.01)
        raise errors.KafkaTimeoutError("a partition has no leader")

    def reader(self, positions: Mapping[Lane, int]) -> KafkaReader:
        return KafkaReader(self, positions, self._answered)

    def wait(self, seconds: float) -> None:
        self._answered.wait(seconds)
        self._answered.clear()

    def writer(self, name: str) -> KafkaWriter:
        return KafkaWriter(self, name)

    def committed(self, group: str, lane: Lane, *, wait: bool = True) -> tuple[int, str] | None:
        options = {} if wait else {"isolation_level": "read_uncommitted"}
        with (
            translated(group),
            closing(self.consumer(group_id=self.name(group), **options)) as consumer,
        ):
            found = consumer.committed(self.partition(lane), True, self.timeout_ms)
        return (found.offset, found.metadata) if found else None

    def join(self, group: str, topic: str) -> KafkaMembership:
        return KafkaMembership(self, group, topic)

    def expire(
        self, now: datetime, spare: Collection[str] = (), ends: Mapping[Lane, int] | None = None
    ) -> None:
        """The broker applies retention itself."""

    def close(self) -> None:
        self._offsets.close()
