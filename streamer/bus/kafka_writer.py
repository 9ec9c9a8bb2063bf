"""Writing to Kafka: records and offsets, in one transaction."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress

from kafka import KafkaProducer, OffsetAndMetadata, errors

from streamer import limits
from streamer.bus.kafka_clients import Clients, translated
from streamer.bus.transport import Outgoing, Progress

_IN_FLIGHT_BYTES = 16_000_000  # the producer has no bound of its own


class KafkaWriter:
    def __init__(self, clients: Clients, name: str) -> None:
        self._clients, self._name = clients, name
        with translated(name):
            self._producer = KafkaProducer(
                **clients.options,
                transactional_id=clients.name(name),
                max_block_ms=clients.timeout_ms,
                # Longer than our own patience: the broker's timeout looks like being fenced off.
                transaction_timeout_ms=min(4 * clients.timeout_ms + 60_000, 900_000),
                allow_auto_create_topics=False,
                metrics_enabled=False,
                retry_backoff_ms=20,
                batch_size=limits.MESSAGE_BYTES,  # a request takes one batch of each partition
            )
        try:
            self._within_timeout(self._producer.init_transactions)
        except BaseException:
            self.close()
            raise

    def commit(self, records: Sequence[Outgoing], progress: Progress | None = None) -> None:
        with translated(self._name):
            try:
                self._producer.begin_transaction()
                self._send(records)
                if progress:
                    offsets = {
                        self._clients.partition(lane): OffsetAndMetadata(
                            position, progress.mark, -1
                        )
                        for lane, position in progress.positions.items()
                    }
                    group = self._clients.name(progress.group)
                    self._within_timeout(self._producer.send_offsets_to_transaction, offsets, group)
                self._within_timeout(self._producer.commit_transaction)
            except errors.KafkaError as error:
                # A fenced producer reports only that it is in an error state.
                cause = self._producer._transaction_manager.last_error
                raise (cause if isinstance(cause, errors.ProducerFencedError) else error) from None

    def _send(self, records: Sequence[Outgoing]) -> None:
        futures, in_flight = [], 0
        for count, (lane, value) in enumerate(records, 1):
            topic = self._clients.name(lane.topic)
            if lane.partition:
                self._await_partition(topic, lane.partition)
            futures.append(self._producer.send(topic, value, partition=lane.partition))
            in_flight += len(value)
            if in_flight > _IN_FLIGHT_BYTES or count == len(records):
                # A failed batch does not abort its transaction, so each one is checked.
                for future in futures:
                    future.get(self._clients.settings.timeout_seconds)
                futures, in_flight = [], 0

    def _await_partition(self, topic: str, partition: int) -> None:
        """kafka-python would learn of a new partition only after some minutes."""
        deadline = time.monotonic() + self._clients.settings.timeout_seconds
        while partition not in self._producer.partitions_for(topic):
            if time.monotonic() > deadline:
                raise errors.KafkaTimeoutError(f"{topic} has no partition {partition}")
            self._producer._metadata.request_update()
            time.sleep(0.05)

    def _within_timeout(self, call: Callable[..., object], *arguments: object) -> None:
        """kafka-python's transaction calls wait for ever."""
        outcome: Future[object] = Future()

        def attempt() -> None:
            try:
                outcome.set_result(call(*arguments))
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=attempt, daemon=True).start()
        with translated(self._name):
            outcome.result(self._clients.settings.timeout_seconds)

    def close(self) -> None:
        with suppress(errors.KafkaError):
            self._producer.close(timeout=1)
