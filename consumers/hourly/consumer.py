"""The hourly consumer: holds each hour's tiles, and publishes and revises its maps."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from prometheus_client import Gauge

from consumers.hourly.completeness import tally
from consumers.hourly.maps import hourly_maps
from consumers.hourly.settings import HourlySettings
from consumers.maps.periods import Horizon, Timetable
from consumers.maps.product import ProductMap
from consumers.maps.publisher import Published, Publisher
from consumers.runtime import Recovery, Site, shelf
from streamer.bus.messages import Message
from streamer.bus.messages.retrievals import RetrievalTile
from streamer.bus.messages.stream import Rejected, Tick
from streamer.clock import HOUR, floor_time
from streamer.imagers import MOSAIC, Role

COMPLETENESS = Gauge(
    "amagumo_scan_completeness_ratio",
    "The share of the expected strips that came, in the newest closed hour",
    ["platform", "area"],
)

_CLOCK_SLACK = timedelta(hours=4)  # the streamer takes a file stamped a little ahead of its clock
_SHELVED_BYTES = 32_000_000  # at a time
_NO_ROOM = "its hour is no longer held. Raise hourly.late_strip_megabytes."
_Key = tuple[str, str, datetime, int, int]  # platform, area, slot, strip, part


@dataclass
class _HeldHour:
    tiles: dict[_Key, RetrievalTile] = field(default_factory=dict)
    nbytes: int = 0
    changed: bool = False  # since it was last issued
    issued: datetime | None = None


@dataclass(frozen=True)
class HourlyState:
    now: datetime | None
    hours: dict[datetime, _HeldHour]
    let_go: set[datetime]  # hours within the horizon that there was no room for
    published: Published
    floor: datetime | None = None  # of the horizon


class HourlyConsumer:
    def __init__(self, settings: HourlySettings, site: Site) -> None:
        self._settings, self._site = settings, site
        self._publisher = Publisher("imager", site.horizon + _CLOCK_SLACK, site.region, settings)
        self._horizon = Horizon("hourly", site.horizon)
        revision = timedelta(minutes=settings.revision_minutes)
        deadline = timedelta(minutes=settings.deadline_minutes)
        self._timetable = Timetable(self._horizon, revision, deadline, self._is_complete)
        self._now: datetime | None = None
        self._hours: dict[datetime, _HeldHour] = {}
        self._let_go: set[datetime] = set()
        self._unshelved = 0  # bytes

    def handle(self, message: Message) -> Iterator[Message]:
        if isinstance(message, RetrievalTile):
            yield from self._add(message)
        elif isinstance(message, Tick):
            self._now = message.time
            yield from self._publisher.publish_all(self._due_maps(message), message.time)
            self._horizon.advance(message.time)
            self._forget()
            self._shelve()

    def _expired(self, start: datetime) -> bool:
        return self._timetable.has_expired(start, self._now)

    def _add(self, tile: RetrievalTile) -> Iterator[Rejected]:
        start = floor_time(tile.slot, HOUR)
        if self._expired(start) or start in self._let_go:
            if tile.part == 1:
                what = f"{tile.platform} {tile.area} strip {tile.segment}"
                cause = "" if self._expired(start) else _NO_ROOM
                yield self._horizon.reject(what, tile.slot, self._now, cause)
            return
        # A damaged tile fails here, alone, and not later with its whole hour.
        if not self._site.grid.overlaps(tile.grid):  # it only counts towards a whole scan
            tile = replace(tile, fields={})
        for values in tile.fields.values():
            values.counts.unpack()
        hour = self._hours.setdefault(start, _HeldHour())
        key = tile.platform, tile.area, tile.slot, tile.segment, tile.part
        held = hour.tiles.get(key)
        if held is None or (held != tile and _rank(tile) >= _rank(held)):
            hour.nbytes += _size(tile) - (_size(held) if held else 0)
            hour.tiles[key], hour.changed = tile, True
            self._unshelved += _size(tile)

    def _due_maps(self, tick: Tick) -> Iterator[ProductMap]:
        for start, hour in sorted(self._hours.items()):
            if hour.changed and self._timetable.is_due(start, hour.issued, tick):
                hour.changed, hour.issued = False, tick.time
                yield from self._maps(start)

    def _is_complete(self, start: datetime) -> bool:
        feeds = tally(self._hours[start].tiles.values(), start)
        expected = {feed for feed in self._feeds(start - HOUR) if feed[0] != MOSAIC.name}
        return all(t.complete for t in feeds.values()) and expected <= set(feeds)

    def _feeds(self, start: datetime) -> set[tuple[str, str]]:
        return {key[:2] for key in self._hours.get(start, _HeldHour()).tiles}

    def _maps(self, start: datetime) -> Iterator[ProductMap]:
        tiles = [tile for _, tile in sorted(self._hours[start].tiles.items())]
        feeds = tally(tiles, start)
        if not any(later > start and other.issued for later, other in self._hours.items()):
            COMPLETENESS.clear()
            for feed in self._feeds(start - HOUR) | set(feeds):
                COMPLETENESS.labels(*feed).set(feeds[feed].share if feed in feeds else 0)
        lacking = tuple(f"{' '.join(feed)}: {t}" for feed, t in feeds.items() if not t.complete)
        return hourly_maps(tiles, start, self._site.grid, lacking)

    def _forget(self) -> None:
        room = self._settings.late_strip_megabytes * 1e6
        for start, hour in sorted(self._hours.items(), reverse=True):
            room -= hour.nbytes if hour.issued else 0
            if not hour.changed and (room < 0 or self._expired(start)):
                del self._hours[start]
                self._let_go.add(start)
        self._let_go = {start for start in self._let_go if not self._expired(start)}

    def _shelve(self) -> None:
        """A tile is not read until its hour ends."""
        if self._unshelved > _SHELVED_BYTES:
            shelf.put_away(self._site.state, (hour.tiles for hour in self._hours.values()))
            self._unshelved = 0
        shelf.release()

    def resume(self, recovery: Recovery) -> Iterable[Message]:
        self._publisher.resume(recovery, self._site.output)
        return ()

    def snapshot(self) -> HourlyState:
        published = self._publisher.snapshot()
        return HourlyState(self._now, self._hours, self._let_go, published, self._horizon.floor)

    def restore(self, state: HourlyState) -> None:
        self._now, self._hours, self._let_go = state.now, state.hours, state.let_go
        self._horizon.restore(state.floor, state.now, (*state.hours, *state.let_go))
        self._publisher.restore(state.published)


def _rank(tile: RetrievalTile) -> tuple[int, bool]:
    return len(tile.bands), Role.WINDOW in tile.bands


def _size(tile: RetrievalTile) -> int:
    return 2000 + sum(len(values.counts.data) for values in tile.fields.values())
