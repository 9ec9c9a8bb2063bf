"""The basins' recent rain."""

import threading
from datetime import datetime
from functools import lru_cache

import numpy as np

from consumers.dashboard.cache import Cache, loaded_block, moment
from consumers.dashboard.outlines import Outlines
from consumers.dashboard.replies import AlertMessage, BasinHour, BasinRecord, BasinState, number
from streamer.bus import codec
from streamer.bus.messages import Message
from streamer.bus.messages.floods import DURATIONS, BasinCatalogue, BasinRain
from streamer.clock import HOUR, floor_time


class Basins:
    def __init__(self, cache: Cache, hours: int) -> None:
        self._cache, self._hours = cache, hours
        self.outlines = Outlines(cache)
        self._recent_hours = lru_cache(maxsize=32)(self._read_hours)
        self._reading = threading.Lock()  # a basin's hours and its outlook are asked for together

    def record(self, message: Message) -> bool:
        if isinstance(message, BasinCatalogue):
            self.outlines.add(message)
        elif isinstance(message, BasinRain):
            self._add_rain(message)
        else:
            return False
        return message.block == message.blocks - 1

    def _add_rain(self, rain: BasinRain) -> None:
        start = rain.start.timestamp()
        with self._cache.transaction() as cache:
            row = start, rain.block, codec.dumps(rain)
            cache.execute("REPLACE INTO basin_rain VALUES (?, ?, ?)", row)
            surplus = "DELETE FROM basin_rain WHERE start = ? AND block >= ?"
            cache.execute(surplus, (start, rain.blocks))
        self._cache.keep_newest("basin_rain", "start", self._hours)

    def newest(self) -> datetime | None:
        """The start of the last hour."""
        [(start,)] = self._cache.rows("SELECT max(start) FROM basin_rain")
        return None if start is None else moment(start)

    def product(self) -> str:
        """The maps that the newest hour was taken from."""
        last = self._cache.rows("SELECT message FROM basin_rain ORDER BY start DESC LIMIT 1")
        return loaded_block(BasinRain, last[0][0]).product if last else "rain"

    def blocks(self, start: datetime | None) -> list[BasinRain]:
        return self._rain("start = ?", start and start.timestamp())

    def states(self, time: datetime | None, in_force: list[AlertMessage]) -> list[BasinState]:
        """Every basin in the hour that holds `time`, or in the newest."""
        blocks = self.blocks(floor_time(time, HOUR) if time else self.newest())
        hours = {name: _hour(rain, n) for rain in blocks for n, name in enumerate(rain.names)}
        severities = {(alert.event, alert.basin): alert.severity for alert in in_force}
        return [
            BasinState(
                name=name,
                severity=severities.get(("rain", name), "none"),
                no_data=("no_data", name) in severities,
                hour=hours.get(name),
                watch=("watch", name) in severities,
            )
            for name in self.outlines.catalogue().names
        ]

    def history(self, name: str) -> BasinRecord | None:
        if (thresholds := self.outlines.thresholds(name)) is None:
            return None
        with self._reading:
            hours = self._recent_hours(name, self._cache.version("basins"))
        return BasinRecord(name=name, thresholds_mm=thresholds, hours=hours)

    def _read_hours(self, name: str, version: str) -> list[BasinHour]:
        # The search for its bytes spares decoding most of the blocks that do not hold the name.
        blocks = self._rain("instr(message, ?)", codec.dumps(name))
        return [_hour(rain, rain.names.index(name)) for rain in blocks if name in rain.names]

    def _rain(self, condition: str, value: object) -> list[BasinRain]:
        query = f"SELECT message FROM basin_rain WHERE {condition} ORDER BY start, block"
        return [loaded_block(BasinRain, stored) for (stored,) in self._cache.rows(query, (value,))]


def _hour(rain: BasinRain, index: int) -> BasinHour:
    depths = np.round(rain.totals[:, index], 3).tolist()
    ages, partial = rain.overpass_age, rain.wetness_partial
    return BasinHour(
        start=rain.start,
        revision=rain.revision,
        rain_mm=number(rain.rain[index]),
        error_mm=number(rain.error[index]),
        coverage=number(rain.coverage[index]),
        totals_mm=dict(zip(DURATIONS, map(number, depths), strict=True)),
        missing_hours=dict(zip(DURATIONS, rain.missing[:, index].tolist(), strict=True)),
        nowcast_mm=number(rain.nowcast[index]),
        nowcast_hours=rain.nowcast_hours,
        wetness_mm=number(rain.wetness[index]),
        provisional_until=rain.provisional_until,
        overpass_age_hours=None if ages is None else number(ages[index]),
        wetness_partial=None if partial is None else bool(partial[index]),
    )
