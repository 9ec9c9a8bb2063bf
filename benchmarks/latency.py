"""From the last input record to the hourly rain map, through real Kafka on the global grid.

Each hour brings a global infrared frame and a GMI orbit. The clock starts as the last record of
the frame that ends the hour is sent, and stops when a `read_committed` reader has the whole map.
"""

import math
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from statistics import median

from amagumo.simulation.overpasses import write_overpass
from benchmarks.deployment import deployed
from benchmarks.merged import write_hour
from benchmarks.microwave import patchy_rain
from benchmarks.table import Row
from streamer.bus.messages import Message, decode
from streamer.bus.messages.products import ProductComplete
from streamer.bus.messages.scans import ScanSegment
from streamer.bus.transport import Bus, Lane, route
from streamer.earth.grid import GSMAP_BOUNDS
from streamer.ingest import Streamer
from streamer.readers import InputFile, gpm_1c, merged_ir
from tests.support.simulation import orbit

SAMPLES = 16  # so the 99th percentile is the worst of them
_WARM_UP = 2  # hours
_START = datetime(2024, 7, 10, tzinfo=UTC)
_HOUR, _MINUTE = timedelta(hours=1), timedelta(minutes=1)
_RAIN = Lane("products.rain", 0)


def _restamped(segments: Iterable[ScanSegment], slot: datetime) -> list[Message]:
    return [replace(s, strip=replace(s.strip, slot=slot, time=slot)) for s in segments]


def _seconds_to_map(bus: Bus, streamer: Streamer, last: Message, end: datetime) -> float:
    with closing(bus.reader({_RAIN: bus.extents([_RAIN])[_RAIN].stop})) as reader:
        reader.poll(0.1)
        began = time.perf_counter()
        streamer.commit([route(bus, last)], end + 14 * _MINUTE)
        while time.perf_counter() - began < 300:
            for message in (decode(record.value) for record in reader.poll(0.05)):
                complete = isinstance(message, ProductComplete)
                if complete and (message.product, message.end) == ("rain", end):
                    return time.perf_counter() - began
    raise RuntimeError(f"no map came for the hour that ends at {end}")


def rows(samples: int = SAMPLES) -> list[Row]:
    with deployed() as system, closing(Streamer(system.bus)) as streamer:
        folder, bus = system.folder / "input", system.bus
        segments = list(merged_ir.read(InputFile(write_hour(folder, _START, GSMAP_BOUNDS, 16))))
        frames = [[s for s in segments if s.strip.slot.minute == minute] for minute in (0, 30)]
        path = orbit("GMI", _START)
        blocks = list(
            gpm_1c.read(InputFile(write_overpass(folder, "GMI", path, patchy_rain(path))))
        )

        def send(messages: Iterable[Message], now: datetime) -> None:
            streamer.commit([route(bus, message) for message in messages], now)

        send(_restamped(frames[1], _START), _START + 14 * _MINUTE)
        times = []
        for hour in range(_WARM_UP + samples):
            end = _START + (hour + 1) * _HOUR
            passing = [replace(b, granule=str(hour), time=b.time + 3600 * hour) for b in blocks]
            send(passing, end - 30 * _MINUTE)
            *earlier, last = _restamped(frames[hour % 2], end)
            send(earlier, end + 12 * _MINUTE)
            system.wait()
            times.append(_seconds_to_map(bus, streamer, last, end))
        system.wait()
        system.check()
        memory = system.peak_megabytes["all"] / 1000
    times = sorted(times[_WARM_UP:])
    worst = times[math.ceil(0.99 * samples) - 1]
    return [
        Row(
            f"Last input record to hourly rain, through Kafka, global grid, {samples} hours",
            f"{worst:.1f} s at the 99th percentile, median {median(times):.1f} s; {memory:.1f} GB",
        )
    ]
