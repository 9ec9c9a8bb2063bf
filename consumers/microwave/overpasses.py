"""The overpass consumer: brightness temperatures, or GPROF's rain, in; rain swaths out."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from consumers.maps.periods import Horizon
from consumers.maps.repeats import Span, may_share, repeats, span_of
from consumers.microwave.database import Learned, NoRainDatabase
from consumers.microwave.rain_types import types_at
from consumers.microwave.retrieval import retrieve_rain
from consumers.microwave.scene import OPEN_SEA, Scene, weather_of
from consumers.microwave.settings import MicrowaveSettings
from consumers.microwave.swaths import from_gprof, rain_swath
from consumers.microwave.tables import load_tables
from consumers.microwave.terrain import footprint_land
from consumers.runtime import Site
from consumers.weather import climatology
from consumers.weather.fields import REACH
from consumers.weather.store import Weather, WeatherState
from streamer.bus import codec
from streamer.bus.messages import Message
from streamer.bus.messages.analyses import Sounding, WeatherField
from streamer.bus.messages.gridded import RainSwath, SwathFlag
from streamer.bus.messages.overpasses import GprofRain, Overpass, ScanBlock
from streamer.bus.messages.stream import Rejected, Tick
from streamer.earth.grid import Bounds, Grid
from streamer.errors import InputError
from streamer.radiometers import RADIOMETERS

NAME = "overpasses"
_MARGIN = 1.0  # degrees beyond the region, from which a footprint cannot reach into it

_Key = tuple[str, str, str, int]  # platform, sensor, granule and block


@dataclass(frozen=True)
class _Seen:
    time: datetime
    weather: int = 0  # a checksum of what it was retrieved with
    overpass: bytes = b""  # while there is room, so that a later analysis can revise it
    span: Span = (0.0, 0.0)


@dataclass(frozen=True)
class OverpassState:
    now: datetime | None
    weather: WeatherState
    learned: dict[str, Learned]
    seen: dict[_Key, _Seen]
    news: frozenset[_Key]  # the blocks whose weather may have changed since the last tick


class OverpassConsumer:
    def __init__(self, settings: MicrowaveSettings, site: Site) -> None:
        self._settings, self._horizon = settings, Horizon(NAME, site.horizon)
        self._reach = None
        # When the world is split, the swaths serve the other regions too.
        if site.regional and not site.region:
            west, south, east, north = vars(site.grid.bounds).values()
            wider = Bounds(west - _MARGIN, south - _MARGIN, east + _MARGIN, north + _MARGIN)
            self._reach = Grid.covering(wider, 1.0)
        self._weather, self._database = Weather(), NoRainDatabase(site.horizon, {})
        self._now: datetime | None = None
        self._seen: dict[_Key, _Seen] = {}
        self._news: set[_Key] = set()

    def handle(self, message: Message) -> Iterator[Message]:
        if isinstance(message, Overpass | GprofRain):
            yield from self._take(message)
        elif isinstance(message, WeatherField | Sounding):
            self._weather.observe(message)
            held = {key: seen.time for key, seen in self._seen.items() if seen.overpass}
            self._news |= {key for key, time in held.items() if abs(time - message.time) <= REACH}
        elif isinstance(message, Tick):
            yield from self._revisit()
            self._advance(message.time)

    def _take(self, block: Overpass | GprofRain) -> Iterator[RainSwath | Rejected]:
        time, key = block.observed(), (block.platform, block.sensor, block.granule, block.block)
        if time is None or key in self._seen or not self._concerns(block):
            return
        if self._horizon.excludes(time, self._now):
            granule = (seen for other, seen in self._seen.items() if other[:3] == key[:3])
            if not any(map(self._is_past, granule)):  # once for each granule
                yield self._horizon.reject(f"{_instrument(block)} overpass", time, self._now)
            self._seen[key] = _Seen(time)
        elif isinstance(block, GprofRain):
            yield from_gprof(block)
        elif cause := self._lacking(block.sensor):
            yield Rejected(f"{block.platform} {block.sensor} overpass", cause, "foreign", NAME)
        else:
            scene, pixels, weather = self._scene(block, time)
            self._learn(block, time, scene, pixels)
            kept = codec.dumps(block) if self._settings.revisit_megabytes else b""
            self._seen[key] = _Seen(time, weather, kept, span_of(block))
            yield self._retrieve(block, time, scene, pixels)

    def _learn(self, block: Overpass, time: datetime, scene: Scene, pixels: np.ndarray) -> None:
        """Each footprint counts once: what this block takes over from others is unlearned."""
        instrument, span = _instrument(block), span_of(block)
        near = [
            seen
            for key, seen in self._seen.items()
            if key[:2] == (block.platform, block.sensor) and key[2] != block.granule
            if seen.overpass and may_share(span, seen.span)
        ]
        others = [codec.build(Overpass, codec.loads(seen.overpass)) for seen in near]
        own, *after = repeats([block, *others])
        self._database.learn(instrument, time, *_places(block, pixels), scene, ~own.take(pixels))
        for seen, other, was, now in zip(near, others, repeats(others), after, strict=True):
            if (lost := now & ~was).any():
                theirs, placed, _ = self._scene(other, seen.time)
                counts = -lost.take(placed).astype(int)
                self._database.learn(instrument, seen.time, *_places(other, placed), theirs, counts)

    def _lacking(self, sensor: str) -> str:
        if sensor not in RADIOMETERS:
            return f"there is no retrieval for this sensor, only for {', '.join(RADIOMETERS)}."
        try:
            load_tables(RADIOMETERS[sensor], self._settings.tables)
        except InputError as error:  # a plug-in's sensor, whose tables have not been built
            return error.cause
        return ""

    def _concerns(self, block: ScanBlock) -> bool:
        return not self._reach or bool(self._reach.locate(block.latitude, block.longitude)[2].any())

    def _is_past(self, seen: _Seen) -> bool:
        return self._horizon.excludes(seen.time, self._now)

    def _scene(self, block: Overpass, time: datetime) -> tuple[Scene, np.ndarray, int]:
        """The pixels that have a place and a time, their indices, and their weather's checksum."""
        radiometer = RADIOMETERS[block.sensor]
        placed = (np.abs(block.latitude) <= 90) & np.isfinite(block.longitude)
        pixels = np.flatnonzero(placed & np.isfinite(block.time)[:, None])
        lat, lon = _places(block, pixels)
        planes = dict(zip(block.channels, block.kelvin(), strict=True))
        absent = np.full(placed.shape, np.nan, np.float32)
        kelvin = np.stack([planes.get(role, absent).take(pixels) for role in radiometer.roles], 1)
        incidence = block.incidence.take(pixels)
        land, kelvin = footprint_land(radiometer, lat, lon, incidence, kelvin)
        types = load_tables(radiometer, self._settings.tables).types
        kind = types_at(types, land > OPEN_SEA, lat, lon, np.array(time.month))
        weather = weather_of(self._weather.at(time, lat, lon))
        checksum = zlib.crc32(b"".join(values.tobytes() for values in weather.values()))
        return Scene(radiometer, kelvin, incidence, land, kind, **weather), pixels, checksum

    def _retrieve(
        self, block: Overpass, time: datetime, scene: Scene, pixels: np.ndarray
    ) -> RainSwath:
        tables = load_tables(scene.radiometer, self._settings.tables)
        calibration = self._settings.load_calibration()
        scene = self._database.corrected(_instrument(block), time, *_places(block, pixels), scene)
        rate, variance = np.full((2, *block.latitude.shape), np.nan, np.float32)
        flag = np.full(rate.shape, SwathFlag.MISSING, np.uint8)
        for whole, found in zip(
            (rate, variance, flag), retrieve_rain(tables, scene, calibration), strict=True
        ):
            whole.put(pixels, found)
        origins = tables.attributes() | (calibration.attributes if calibration else {})
        if not scene.analysed.all():
            origins["microwave_weather_origin"] = climatology.ORIGIN
        swath = rain_swath(block, rate, variance, flag, origins)
        if not calibration:
            return swath
        responses, places = calibration.responses(scene)
        surface = np.zeros(rate.shape, np.uint8)
        surface.put(pixels, places)
        return replace(swath, responses=responses, surface=surface)

    def _revisit(self) -> Iterator[RainSwath]:
        """Retrieve again where the weather is now better known. The new swath replaces the old."""
        news, self._news = self._news, set()
        for key in sorted(news):
            seen = self._seen[key]
            block = codec.build(Overpass, codec.loads(seen.overpass))
            scene, pixels, weather = self._scene(block, seen.time)
            if weather != seen.weather:
                self._seen[key] = replace(seen, weather=weather)
                yield self._retrieve(block, seen.time, scene, pixels)

    def _advance(self, now: datetime) -> None:
        self._now = now
        self._database.advance(now)
        self._seen = {key: seen for key, seen in self._seen.items() if not self._is_past(seen)}
        room = self._settings.revisit_megabytes * 1e6
        for key in sorted(self._seen, key=lambda key: (self._seen[key].time, key), reverse=True):
            room -= len(self._seen[key].overpass)
            if room < 0:
                self._seen[key] = _Seen(self._seen[key].time)

    def snapshot(self) -> OverpassState:
        learned, news = self._database.snapshot(), frozenset(self._news)
        return OverpassState(self._now, self._weather.snapshot(), learned, dict(self._seen), news)

    def restore(self, state: OverpassState) -> None:
        self._now, self._seen, self._news = state.now, dict(state.seen), set(state.news)
        self._weather.restore(state.weather)
        self._database = NoRainDatabase(self._horizon.length, state.learned)


def _instrument(block: ScanBlock) -> str:
    return f"{block.platform} {block.sensor}"


def _places(block: ScanBlock, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return block.latitude.take(pixels), block.longitude.take(pixels)
