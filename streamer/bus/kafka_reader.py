"""Reading from Kafka: committed records by their offsets, and a group's share of a topic."""

import logging
import threading
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial

from kafka import ConsumerRebalanceListener, TopicPartition, errors

from streamer.bus.kafka_clients import Clients, translated
from streamer.bus.transport import Lane, Record

log = logging.getLogger(__name__)

_FETCH_BYTES = 4_000_000  # per partition
_POLL_RECORDS = 2000
# How long the broker may hold a fetch that finds nothing. A lane that is resumed waits for that.
_IDLE_MS, _WAITING_MS, _SKIPPING_MS = 1000, 250, 25


class KafkaReader:
    """It sets `answered` whenever the broker answers a fetch, with records or without."""

    def __init__(
        self, clients: Clients, positions: Mapping[Lane, int], answered: threading.Event
    ) -> None:
        self._clients = clients
        self._lanes = {clients.partition(lane): lane for lane in positions}
        with translated("opening a reader"):
            self._consumer = clients.consumer(
                auto_offset_reset="none",  # an expired offset is an error, never a silent skip
                max_partition_fetch_bytes=_FETCH_BYTES,
                max_poll_records=_POLL_RECORDS,
            )
            self._consumer.assign(list(self._lanes))
            for where, lane in self._lanes.items():
                self._consumer.seek(where, positions[lane])
        self._may_have_records, self._answered = True, answered
        # kafka-python has no way to wait for several consumers at once.
        fetcher = self._consumer._fetcher
        fetcher._clear_pending_fetch_request = partial(
            self._after_fetch, fetcher._clear_pending_fetch_request
        )

    def _after_fetch(self, finish: Callable[..., None], *arguments: object) -> None:
        """On the consumer's own thread."""
        finish(*arguments)
        self._may_have_records = True
        self._answered.set()

    def poll(self, seconds: float = 0, skip: Collection[Lane] = ()) -> list[Record]:
        with translated("reading"):
            wanted, paused = set(map(self._clients.partition, skip)), self._consumer.paused()
            if wanted != paused:
                self._consumer.pause(*wanted - paused)
                self._consumer.resume(*paused - wanted)
            elif not (seconds or self._may_have_records) and self._is_fetching:
                return []
            self._may_have_records = False
            hold = _SKIPPING_MS if wanted else _WAITING_MS if seconds else _IDLE_MS
            self._consumer._fetcher.config["fetch_max_wait_ms"] = hold
            fetched = self._consumer.poll(seconds * 1000)
        if sum(map(len, fetched.values())) >= _POLL_RECORDS:
            self._may_have_records = True
        return [
            Record(self._lanes[where], record.offset, record.value or b"")
            for where, records in fetched.items()
            for record in records
        ]

    @property
    def _is_fetching(self) -> bool:
        return bool(self._consumer._fetcher.in_flight_fetches())

    def position(self, lane: Lane) -> int:
        return int(self._consumer.position(self._clients.partition(lane)))

    def lag(self) -> int:
        return sum(
            max((self._consumer.highwater(where) or 0) - self.position(lane), 0)
            for where, lane in self._lanes.items()
        )

    def close(self) -> None:
        self._consumer.close(timeout_ms=1000)


class KafkaMembership(ConsumerRebalanceListener):
    """A member that only learns its share, on a thread of its own, so that a long batch does not
    hold up a rebalance. Safety does not rest on it: each partition's writer fences the last."""

    def __init__(self, clients: Clients, group: str, topic: str) -> None:
        self._share: frozenset[int] = frozenset()
        self._closing = threading.Event()
        with translated(group):
            self._consumer = clients.consumer(
                group_id=clients.name(group), session_timeout_ms=10_000, heartbeat_interval_ms=1000
            )
            self._consumer.subscribe([clients.name(topic)], listener=self)
            self._consumer.partitions_for_topic(clients.name(topic))  # or the first share is empty
        self._thread = threading.Thread(target=self._attend, name=f"{group} group", daemon=True)
        self._thread.start()

    def _attend(self) -> None:
        while not self._closing.is_set():
            try:
                self._consumer.poll(250)
                # kafka-python never finishes a join that new metadata began and a poll cut short.
                if (coordinator := self._consumer._coordinator).rejoining:
                    coordinator.request_rejoin()
            except errors.KafkaError as error:
                log.warning("the consumer group cannot be reached: %s", error)
                self._closing.wait(1)
        self._consumer.close(timeout_ms=2000)

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        """Work goes on until the new share is known, since most of it usually stays."""

    def on_partitions_lost(self, lost: Iterable[TopicPartition]) -> None:
        self._share = frozenset()

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        self._share = frozenset(where.partition for where in assigned)

    def partitions(self) -> frozenset[int]:
        return self._share

    def close(self) -> None:
        self._closing.set()
        self._thread.join(5)
