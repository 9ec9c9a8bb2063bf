"""A small simulated storm as the rain service sees it, and a way to run that service alone."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from consumers.maps.assembler import Assembler
from consumers.rain.consumer import RainConsumer, RainMemory
from consumers.rain.settings import RainSettings
from consumers.runtime import EARLY_STAGES, Site
from streamer.bus import codec
from streamer.bus.messages import decode, encode
from streamer.bus.messages.gridded import InfraredTile, RainSwath
from streamer.bus.messages.stream import Rejected, Tick
from streamer.earth.grid import Bounds, Grid

START = datetime(2024, 1, 10, tzinfo=UTC)
GRID = Grid.covering(Bounds(177, 0, -177, 4), 0.1)  # across the date line


def at(hours):
    return START + timedelta(hours=hours)


def strength(hours, grid=GRID):
    centre = 178 + 0.2 * (hours % 24)
    lon = grid.lon % 360
    return np.exp(-((lon - centre) ** 2 + (grid.lat[:, None] - 2) ** 2) / 0.5).astype("f4")


def scan(hours, platform="A", segments=(1, 2), longitude=140.7):
    """The tiles of one scan in two strips."""
    tiles = []
    for segment in segments:
        grid = GRID.window(slice(20 * segment - 20, 20 * segment), slice(None))
        temperature = 290 - 85 * strength(hours, grid)
        time, seen = at(hours), np.ones(grid.shape, "f4")
        tiles.append(
            InfraredTile(
                platform, "FLDK", time, time, segment, 2, grid, temperature, seen, longitude
            )
        )
    return tiles


def overpass(hours, sounder=False, peak=20):
    lat, lon = np.meshgrid(GRID.lat, GRID.lon, indexing="ij")
    rain = peak * strength(hours) ** 2
    return RainSwath(
        platform="N21" if sounder else "GPM",
        sensor="ATMS" if sounder else "GMI",
        sounder=sounder,
        granule=str(hours),
        block=0,
        time=at(hours).timestamp() + np.arange(GRID.rows, dtype="f8"),
        latitude=lat.astype("f4"),
        longitude=((lon + 180) % 360 - 180).astype("f4"),
        rain=rain,
        variance=0.1 + 0.3 * rain,
        flag=np.zeros(GRID.shape, "u1"),
        footprint_km=12,
    )


class Stream:
    """Feeds a rain consumer, and keeps every map that it publishes."""

    def __init__(self, exercise=True, **settings):
        self.build = lambda: RainConsumer(RainSettings(**settings), Site(GRID, Path(), exercise))
        self.consumer = self.build()
        self.maps, self.rejected, self._assembler, self._ticks = [], [], Assembler(), 0
        self.frames = []  # of rain_now, which `maps` leaves out

    def restart(self, horizon_hours):
        site = Site(GRID, Path(), horizon=timedelta(hours=horizon_hours))
        stored = codec.dumps(self.consumer.snapshot())
        self.consumer = RainConsumer(RainSettings(), site)
        self.consumer.restore(codec.build(RainMemory, codec.loads(stored)))

    def send(self, hours, *messages, flush=False):
        """These messages, then a tick. Returns the maps that came of it."""
        self._ticks += 1
        before = len(self.maps)
        for message in (*messages, Tick(self._ticks, at(hours), flush)):
            stages = (*EARLY_STAGES, "handle") if isinstance(message, Tick) else ("handle",)
            for output in (o for stage in stages for o in getattr(self.consumer, stage)(message)):
                output = decode(encode(output))
                if isinstance(output, Rejected):
                    self.rejected.append(output)
                elif tiled := self._assembler.add(output):
                    (self.frames if tiled.header.final else self.maps).append(tiled.unpack())
        return self.maps[before:]

    def play(self, timed, until):
        """Send (hours, message) pairs at their times, ticking every ten minutes, then flush."""
        waiting = sorted(timed, key=lambda pair: pair[0])
        for step in range(round(until * 6) + 1):
            due = [message for hours, message in waiting if hours <= step / 6 + 1e-9]
            del waiting[: len(due)]
            self.send(step / 6, *due)
        assert not waiting
        self.send(until, flush=True)
        return self

    def last(self):
        return {(whole.product, whole.start): whole for whole in self.maps}
