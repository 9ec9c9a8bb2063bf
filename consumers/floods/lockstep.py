"""Gives the flood consumer the maps of a split grid tick by tick, as one process would send them.

Regions that work through a replay or a backlog may be many hours apart. Taken as they came, the
slower ones' basins would be reported to have no data, and their storms would pass unjudged.
Live maps wait for no other region, since an alert must not wait for a process that may be dead.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

from consumers.floods.consumer import FloodConsumer
from consumers.floods.state import FloodState
from consumers.maps.assembler import with_margins
from consumers.maps.product import is_of_frames, is_reprocessed
from consumers.runtime import Effect, Recovery
from streamer.bus.messages import Message, decode, encode
from streamer.bus.messages.gauges import RelayedTick
from streamer.bus.messages.products import ProductComplete, ProductTile
from streamer.bus.messages.settled import Settled
from streamer.clock import DAY, MINUTE

T = TypeVar("T")

_CURRENT = 30 * MINUTE  # a live stream whose clock is further behind is catching up
_LIVE_PATIENCE = 2 * MINUTE  # by the wall clock, for a region that is behind in catching up
_REPLAY_PATIENCE = 3 * DAY  # by the stream's; what waits is held in memory


@dataclass(frozen=True)
class _Turn:
    """What one region sent at one tick."""

    tick: RelayedTick
    messages: tuple[bytes, ...]


@dataclass(frozen=True)
class LockstepState:
    floods: FloodState
    arriving: dict[str, list[bytes]] = field(default_factory=dict)  # since each region's last tick
    waiting: dict[str, list[_Turn]] = field(default_factory=dict)
    reached: dict[str, RelayedTick] = field(default_factory=dict)


def _is_current(mark: Settled | RelayedTick) -> bool:
    return mark.wall_time is not None and mark.wall_time - mark.time < _CURRENT


class Lockstep:
    def __init__(self, floods: FloodConsumer, regions: Collection[str], product: str) -> None:
        self._floods, self._regions = floods, regions
        self._products = product, f"{product}_nowcast", f"{product}_now"
        self._arriving: dict[str, list[bytes]] = {}
        self._waiting: dict[str, list[_Turn]] = {}
        self._reached: dict[str, RelayedTick] = {}

    def handle(self, message: Message) -> Iterator[Message | Effect]:
        part = with_margins(message)
        if is_reprocessed(message):
            yield from self._floods.handle(message)
        elif isinstance(part, ProductTile | ProductComplete) and part.product in self._products:
            self._arriving.setdefault(part.region, []).append(encode(message))
        elif isinstance(message, Settled):
            self._arriving.setdefault(message.region, []).append(encode(message))
            if _is_current(message) and not self._waiting:
                for each in self._arriving.pop(message.region):
                    yield from self._floods.handle(decode(each))
        elif isinstance(message, RelayedTick):
            turn = _Turn(message, tuple(self._arriving.pop(message.region, ())))
            self._reached[message.region] = message
            if turn.messages:
                self._waiting.setdefault(message.region, []).append(turn)
            yield from self._release()

    def _release(self) -> Iterator[Message | Effect]:
        while self._waiting:
            heads = {region: turns[0] for region, turns in sorted(self._waiting.items())}
            tick = min((turn.tick for turn in heads.values()), key=lambda tick: tick.sequence)
            if self._must_wait(tick):
                return
            due = [region for region, turn in heads.items() if turn.tick.sequence == tick.sequence]
            self._waiting = {
                region: left
                for region, turns in self._waiting.items()
                if (left := turns[region in due :])
            }
            for message in _as_from_one(list(map(decode, heads[each].messages)) for each in due):
                yield from self._floods.handle(message)

    def _must_wait(self, tick: RelayedTick) -> bool:
        passed = {region for region, at in self._reached.items() if at.sequence >= tick.sequence}
        if passed.issuperset(self._regions) or _is_current(tick):
            return False
        newest = max(self._reached.values(), key=lambda each: each.sequence)
        if tick.wall_time and newest.wall_time:
            return newest.wall_time - tick.wall_time < _LIVE_PATIENCE
        return newest.time - tick.time < _REPLAY_PATIENCE

    def resume(self, recovery: Recovery) -> Iterable[Message | Effect]:
        return self._floods.resume(recovery)

    def snapshot(self) -> LockstepState:
        held = _copied(self._arriving), _copied(self._waiting), dict(self._reached)
        return LockstepState(self._floods.snapshot(), *held)

    def restore(self, state: LockstepState) -> None:
        self._floods.restore(state.floods)
        self._arriving, self._waiting = _copied(state.arriving), _copied(state.waiting)
        self._reached = dict(state.reached)


def _copied(held: dict[str, list[T]]) -> dict[str, list[T]]:
    return {region: list(each) for region, each in held.items()}


def _as_from_one(turns: Iterable[list[Message]]) -> Iterator[Message]:
    """The regions' bursts of frames alone as one burst, and then all the rest as another."""
    frames: list[Message] = []
    rest: list[Message] = []
    for messages in turns:
        end = next((n + 1 for n, each in enumerate(messages) if isinstance(each, Settled)), 0)
        headers = (each for each in messages[:end] if isinstance(each, ProductComplete))
        end *= all(is_of_frames(header.product) for header in headers)
        frames += messages[:end]
        rest += messages[end:]
    for burst in frames, rest:
        ends = [each for each in burst if isinstance(each, Settled)]
        yield from (each for each in burst if not isinstance(each, Settled))
        yield from (replace(last, region="") for last in ends[-1:])
