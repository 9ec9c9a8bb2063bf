"""The microwave consumer: hourly maps of the overpasses alone, revised as more of them arrive."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from consumers.maps.periods import Horizon, Timetable
from consumers.maps.product import ProductMap, Variable
from consumers.maps.publisher import Published, Publisher
from consumers.maps.repeats import Span, may_share, span_of, without_repeats
from consumers.microwave.gridding import NOTHING, STEP, CellSums, cell_sums, gridded, merged
from consumers.microwave.settings import MicrowaveSettings
from consumers.runtime import Recovery, Site, shelf
from streamer.bus import codec
from streamer.bus.messages import Message
from streamer.bus.messages.gridded import RainSwath, SwathFlag
from streamer.bus.messages.stream import Rejected, Tick
from streamer.clock import HOUR, floor_time
from streamer.earth.grid import Grid
from streamer.radiometers import plain_name

NAME = "microwave"
_FLAGS = {flag.value: flag.name.lower() for flag in SwathFlag}

_Key = tuple[str, str, str, int]  # sensor, platform, granule and block


@dataclass(frozen=True)
class _Part:
    sounder: bool
    sums: CellSums
    origins: dict[str, str]
    # A pass can come by several routes, so its swath is kept, to find what is repeated.
    swath: bytes = b""
    span: Span = (0.0, 0.0)

    def borders(self, start: datetime) -> bool:
        """Whether it may have a scan that another maker puts in this hour."""
        hour = start.timestamp(), (start + HOUR).timestamp()
        return bool(self.swath) and may_share(hour, self.span)


@dataclass(frozen=True)
class MapState:
    now: datetime | None = None
    hours: dict[datetime, dict[_Key, _Part]] = field(default_factory=dict)
    changed: dict[datetime, set[str]] = field(default_factory=dict)  # sensors, since the last issue
    issued: dict[datetime, datetime] = field(default_factory=dict)  # when each hour last was
    published: Published = field(default_factory=Published)
    floor: datetime | None = None  # of the horizon


class MapConsumer:
    def __init__(self, settings: MicrowaveSettings, site: Site) -> None:
        self._settings, self._site, self._horizon = settings, site, Horizon(NAME, site.horizon)
        self._grid = Grid.covering(site.grid.bounds, STEP)
        # A block that the overpass service just let through may begin in the hour before.
        held = Horizon(NAME, site.horizon + HOUR)
        self._timetable = Timetable(held, timedelta(minutes=settings.revision_minutes))
        self._publisher = Publisher(NAME, held.length + 3 * HOUR, site.region, settings)
        self._shelved_in: datetime | None = None
        self.restore(MapState())

    def handle(self, message: Message) -> Iterator[Message]:
        if isinstance(message, RainSwath):
            yield from self._take(message)
        elif isinstance(message, Tick):
            self._now: datetime | None = message.time
            yield from self._publisher.publish_all(self._due_maps(message), message.time)
            self._timetable.horizon.advance(message.time)
            for start in list(filter(self._expired, self._hours)):
                del self._hours[start], self._issued[start]
            if (hour := floor_time(message.time, HOUR)) != self._shelved_in:
                self._shelved_in = hour
                shelf.put_away(self._site.state, self._hours.values())
            shelf.release()

    def _expired(self, start: datetime) -> bool:
        return self._timetable.has_expired(start, self._now)

    def _due_maps(self, tick: Tick) -> Iterator[ProductMap]:
        for start in sorted(self._changed):
            if self._timetable.is_due(start, self._issued.get(start), tick) or self._expired(start):
                self._issued[start] = tick.time
                yield from self._maps(start, self._changed.pop(start))

    def _take(self, swath: RainSwath) -> Iterator[Rejected]:
        hours, sensor = np.floor(swath.time / HOUR.total_seconds()), plain_name(swath.sensor)
        for hour in np.unique(hours[np.isfinite(hours)]):
            start = datetime.fromtimestamp(hour * HOUR.total_seconds(), UTC)
            if (sums := cell_sums(swath, hours == hour, self._grid)) is None:
                continue
            if self._expired(start):
                what = f"{swath.platform} {swath.sensor} overpass"
                yield self._horizon.reject(what, start, self._now)
                continue
            key = sensor, swath.platform, swath.granule, swath.block
            part = _Part(swath.sounder, sums, swath.origins, codec.dumps(swath), span_of(swath))
            self._hours.setdefault(start, {})[key] = part
            self._changed.setdefault(start, set()).add(sensor)
            for beside in filter(part.borders, (start - HOUR, start + HOUR)):
                if _has_rival(key, part, self._hours.get(beside, {})):
                    self._changed.setdefault(beside, set()).add(sensor)

    def _counted_once(self, start: datetime) -> dict[_Key, _Part]:
        """The hour's parts, less the footprints that others have."""
        parts = dict(self._hours[start])
        held = self._hours.get(start - HOUR, {}) | self._hours.get(start + HOUR, {}) | parts
        swaths = {
            key: codec.build(RainSwath, codec.loads(part.swath))
            for key, part in held.items()
            if part.borders(start) and _has_rival(key, part, held)
        }
        for key, left in zip(swaths, without_repeats([*swaths.values()]), strict=True):
            if key in parts and left is not swaths[key]:
                scans = (left.time >= start.timestamp()) & (left.time < (start + HOUR).timestamp())
                parts[key] = replace(parts[key], sums=cell_sums(left, scans, self._grid) or NOTHING)
        return parts

    def _maps(self, start: datetime, changed: set[str]) -> Iterator[ProductMap]:
        parts: dict[str, list[_Part]] = {}
        for key, part in sorted(self._counted_once(start).items()):
            parts.setdefault(key[0], []).append(part)
        own = {name: gridded((p.sums for p in held), self._grid) for name, held in parts.items()}
        imagers = [name for name in parts if not parts[name][0].sounder]

        def product(suffix: str, title: str, sensors: list[str]) -> ProductMap:
            whole, count = merged([(own[name], name not in imagers) for name in sensors])
            attributes: dict[str, str | int | float] = {"title": f"Hourly rain from {title}"}
            attributes["sensors"] = " ".join(sensors)
            for part in (part for name in sensors for part in parts[name]):
                attributes |= part.origins
            variables, shape = _variables(suffix, title), self._grid.shape
            values = whole.rain, whole.error, whole.flag, count
            fields = {k: v.reshape(shape) for k, v in zip(variables, values, strict=True)}
            period = start, start + HOUR
            return ProductMap(NAME + suffix, *period, self._grid, fields, variables, attributes)

        if self._settings.sensor_maps:
            yield from (product(f"_{name.lower()}", name, [name]) for name in sorted(changed))
        if changed & set(imagers):
            yield product("_imagers", "microwave imagers", imagers)
        yield product("", "microwave imagers and sounders", list(parts))

    def resume(self, recovery: Recovery) -> Iterable[Message]:
        self._publisher.resume(recovery, self._site.output)
        return ()

    def snapshot(self) -> MapState:
        published, floor = self._publisher.snapshot(), self._timetable.horizon.floor
        return MapState(self._now, self._hours, self._changed, self._issued, published, floor)

    def restore(self, state: MapState) -> None:
        self._now, self._hours = state.now, state.hours
        self._changed, self._issued = state.changed, state.issued
        self._timetable.horizon.restore(state.floor, state.now, state.hours)
        self._publisher.restore(state.published)


def _has_rival(key: _Key, part: _Part, others: dict[_Key, _Part]) -> bool:
    """Whether another granule of its instrument may have some of its scans."""
    return any(
        other[:2] == key[:2] and other[2] != key[2] and may_share(part.span, each.span)
        for other, each in others.items()
    )


def _variables(suffix: str, title: str) -> dict[str, Variable]:
    rain = f"microwave_precipitation{suffix}"
    comment = "The mean of the overpasses within the hour. Missing where there was none."
    return {
        rain: Variable("mm/h", f"rain from {title}", "lwe_precipitation_rate", comment=comment),
        f"{rain}_error": Variable("mm/h", "standard deviation of the rain's error"),
        f"{rain}_flag": Variable("1", "why rain is missing or zero", flags=_FLAGS),
        f"{rain}_sensors": Variable("1", "number of sensors with a value"),
    }
