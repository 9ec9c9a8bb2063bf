"""What a task has produced since its last commit."""

from collections.abc import Hashable, Iterable

from consumers.runtime import Effect, Service, metrics
from consumers.runtime.inbox import carries
from streamer.bus.messages import Message, encode
from streamer.bus.messages.products import ProductComplete
from streamer.bus.messages.stream import Rejected, Tick
from streamer.bus.topics import TOPICS
from streamer.bus.transport import Bus, Lane, Outgoing, route

_FULL_BYTES = 32_000_000
_FULL_EFFECTS = 64  # each may hold on to a map


class Outbox:
    def __init__(self, bus: Bus, service: Service, partition: int) -> None:
        self._bus, self._service, self._partition = bus, service, partition
        self.records: list[Outgoing] = []
        self.effects: dict[Hashable, Effect] = {}
        self._counted: list[Message] = []
        self._bytes = 0

    @property
    def full(self) -> bool:
        return self._bytes > _FULL_BYTES or len(self.effects) > _FULL_EFFECTS

    def add(self, output: Message | Effect) -> None:
        self.add_all([output])

    def add_all(self, outputs: Iterable[Message | Effect]) -> None:
        """All of them, or none if making or encoding one raises."""
        records, effects, counted = [], [], []
        for output in outputs:
            if isinstance(output, Effect):
                effects.append(output)
                continue
            if self._lacks_topic(output):
                continue
            records.append(self._addressed(output))
            if isinstance(output, Rejected | ProductComplete):
                counted.append(output)
        for effect in effects:
            self.effects.pop(effect.key, None)
            self.effects[effect.key] = effect
        self.records += records
        self._counted += counted
        self._bytes += sum(len(record.value) for record in records)

    def _lacks_topic(self, message: Message) -> bool:
        """A broker may have refused to create an optional one. The service's other work goes on."""
        topic = TOPICS.get(message.destination())
        return topic is not None and topic.optional and not self._bus.lanes(topic.name)

    def _addressed(self, message: Message) -> Outgoing:
        record = route(self._bus, message)
        if record.lane.topic not in self._service.forwards:
            return record
        lanes = self._own_lanes(record.lane.topic)
        return record._replace(lane=lanes[message.shard() % len(lanes)])

    def _own_lanes(self, topic: str) -> list[Lane]:
        # A partitioned task keeps to its own partition, which then has one writer and one clock.
        if self._service.partitioned:
            return [Lane(topic, self._partition)]
        return self._bus.lanes(topic)

    def forward(self, tick: Tick, topics: Iterable[str]) -> None:
        value = encode(tick)
        lanes = (lane for topic in topics for lane in self._own_lanes(topic))
        self.records += [Outgoing(lane, value) for lane in lanes if carries(lane, tick)]

    def committed(self) -> None:
        for message in self._counted:
            metrics.count_published(message)
        self.records, self._counted, self._bytes = [], [], 0
