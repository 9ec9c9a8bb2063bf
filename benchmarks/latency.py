"""From a frame's last input to its maps and alerts, through real Kafka, with every service.

The clock starts as the last records are sent, with their tick, and stops when a `read_committed`
reader has the result. Live, the services are idle by then, so the rest of the frame is sent first
and waited for. A GMI orbit begins each hour, and each frame brings what it has observed so far.

`python -m benchmarks.latency FRAMES HOURS` runs fewer, and prints each time.
"""

import math
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain, cycle, islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from amagumo.simulation.overpasses import write_overpass
from benchmarks.deployment import Deployment, deployed
from benchmarks.disks import CADENCE, START, write_disk
from benchmarks.merged import write_hour
from benchmarks.microwave import patchy_rain
from benchmarks.table import Row
from streamer.bus.messages import Message, decode
from streamer.bus.messages.floods import DURATIONS, SEVERITIES, Alert
from streamer.bus.messages.overpasses import Overpass
from streamer.bus.messages.products import ProductComplete
from streamer.bus.messages.scans import ScanSegment
from streamer.bus.packed import Packed
from streamer.bus.transport import Lane, Reader, route
from streamer.clock import HOUR, MINUTE
from streamer.earth.grid import GSMAP_BOUNDS
from streamer.ingest import Streamer
from streamer.readers import InputFile, gpm_1c, hsd, merged_ir
from streamer.sources.disks import HIMAWARI
from tests.support.simulation import orbit

FRAMES, HOURS, BASINS = 100, 20, 1000
_DISKS = 4  # played forwards and backwards, so that the cloud always moves
_CLOUD = 285  # K
_WARM_HOURS = 1  # until each kernel has been loaded
_SEEN, _SENT, _LAST_SENT = 9 * MINUTE, 10 * MINUTE, 11 * MINUTE  # after a frame's time
_SILENCE, _PATIENCE = 2, 30  # seconds: with no alert after a map, and with no map
_LANES = Lane("products.rain", 0), Lane("alerts", 0)


class Scan(NamedTuple):
    earlier: Sequence[ScanSegment]
    last: Sequence[ScanSegment]


class Sample(NamedTuple):
    seconds: float
    alerts: int


def disks(folder: Path) -> list[Scan]:
    """Bands 13 and 15. The last input is the last file: the southern tenth of one band."""
    scans = []
    for number in range(_DISKS):
        paths = write_disk(folder, START + number * CADENCE, compress=False)
        *earlier, last = ([*map(_stormier, hsd.read(InputFile(path)))] for path in paths)
        scans.append(Scan(sorted(chain(*earlier), key=lambda each: each.strip.number), last))
        shutil.rmtree(folder)
    return scans + scans[-2:0:-1]


def _stormier(segment: ScanSegment) -> ScanSegment:
    """The sample is nearly dry, so its cloud is made half as cold again."""
    kelvin = segment.table.unpack()
    return replace(segment, table=Packed.of(kelvin - np.clip(_CLOUD - kelvin, 0, 60) / 2))


def global_frames(folder: Path) -> list[Scan]:
    """Merged infrared. The last input is the last record."""
    segments = list(merged_ir.read(InputFile(write_hour(folder, START, GSMAP_BOUNDS, 16))))
    frames = ([s for s in segments if s.strip.slot.minute == minute] for minute in (0, 30))
    return [Scan(frame[:-1], frame[-1:]) for frame in frames]


def _orbit(folder: Path) -> list[Overpass]:
    path = orbit("GMI", START)
    return list(gpm_1c.read(InputFile(write_overpass(folder, "GMI", path, patchy_rain(path)))))


def _observed(blocks: Sequence[Overpass], since: datetime, until: datetime) -> Iterator[Overpass]:
    for hour in range((until - START) // HOUR + 1):
        for block in blocks:
            if since.timestamp() <= block.time[0] + 3600 * hour < until.timestamp():
                yield replace(block, granule=str(hour), time=block.time + 3600 * hour)


def _restamped(segments: Iterable[ScanSegment], slot: datetime) -> list[Message]:
    return [replace(s, strip=replace(s.strip, slot=slot, time=slot + _SEEN)) for s in segments]


def _low_thresholds() -> Iterator[dict[str, float]]:
    """A few mm over any duration, so that nearly every frame takes some basin past one."""
    for depth in np.geomspace(0.1, 2, BASINS):
        yield {
            f"{severity}_{hours}h": round(depth * 2**level, 2)
            for hours in DURATIONS
            for level, severity in enumerate(SEVERITIES)
        }


def _is_warning(message: Message, end: datetime) -> bool:
    rises = isinstance(message, Alert) and message.change in ("raised", "escalated")
    return rises and (message.event, message.as_of) == ("rain", end)


def _arrivals(reader: Reader, product: str, end: datetime) -> tuple[float, int]:
    """When the map has come, with its alerts if it is a frame's, and how many those are."""
    began, mapped, alerted, alerts = time.perf_counter(), 0.0, 0.0, 0
    while not (mapped and (alerts or product == "rain" or time.perf_counter() > mapped + _SILENCE)):
        if time.perf_counter() - began > _PATIENCE:
            raise RuntimeError(f"no map of {product} came that ends at {end}")
        for message in (decode(record.value) for record in reader.poll(0.1)):
            if isinstance(message, ProductComplete):
                if (message.product, message.end) == (product, end):
                    mapped = time.perf_counter()
            elif product != "rain" and _is_warning(message, end):
                alerted, alerts = time.perf_counter(), alerts + 1
    return max(mapped, alerted), alerts


def measure(
    system: Deployment, scans: Sequence[Scan], cadence: timedelta, product: str, count: int
) -> Iterator[Sample]:
    bus, blocks = system.bus, _orbit(system.folder / "input")
    warm_up = _WARM_HOURS * HOUR // cadence + 1
    with closing(Streamer(bus)) as streamer:
        for number, scan in enumerate(islice(cycle(scans), warm_up + count)):
            slot = START + number * cadence
            earlier = [*_observed(blocks, slot - cadence, slot), *_restamped(scan.earlier, slot)]
            third = len(earlier) // 3  # so that the services can begin while the rest is sent
            for part in earlier[:third], earlier[third:]:
                streamer.commit([route(bus, each) for each in part], slot + _SENT)
            last = [route(bus, each) for each in _restamped(scan.last, slot)]
            if number < warm_up:
                streamer.commit(last, slot + _LAST_SENT)
                continue
            assert streamer.last_tick
            system.wait(streamer.last_tick.sequence)
            ends = {lane: held.stop for lane, held in bus.extents(_LANES).items()}
            with closing(bus.reader(ends)) as reader:
                reader.poll(0.05)
                began = time.perf_counter()
                streamer.commit(last, slot + _LAST_SENT)
                arrived, alerts = _arrivals(reader, product, slot)
            yield Sample(arrived - began, alerts)
    system.wait()
    system.check()


def _summary(samples: Iterable[Sample], verbose: bool) -> tuple[str, list[int]]:
    times, alerts = [], []
    for sample in samples:
        times.append(sample.seconds)
        alerts.append(sample.alerts)
        if verbose:
            print(f"{len(times)}: {sample.seconds:.2f} s, {sample.alerts} alerts", flush=True)
    rare = sorted(times)[math.ceil(0.99 * len(times)) - 1]
    others = f"median {median(times):.2f} s, worst {max(times):.2f} s"
    return f"{rare:.2f} s at the 99th percentile; {others}", alerts


def frames_row(count: int = FRAMES, verbose: bool = False) -> Row:
    with deployed("", BASINS, HIMAWARI.area, attributes=_low_thresholds(), watched=False) as system:
        samples = measure(system, disks(system.folder / "disk"), CADENCE, "rain_now", count)
        times, alerts = _summary(samples, verbose)
    return Row(
        f"Last file of a Himawari disk to `rain_now` and its alerts, through Kafka, {BASINS:,} "
        f"basins, {count} frames ({sum(map(bool, alerts))} with alerts, {sum(alerts):,} in all)",
        times,
    )


def hours_row(count: int = HOURS, verbose: bool = False) -> Row:
    with deployed("", BASINS, watched=False) as system:
        samples = measure(system, global_frames(system.folder / "input"), HOUR, "rain", count)
        times, _ = _summary(samples, verbose)
    return Row(f"Last record to the global hourly rain map, through Kafka, {count} hours", times)


def rows() -> list[Row]:
    return [frames_row(), hours_row()]


if __name__ == "__main__":
    for row, count in zip((frames_row, hours_row), map(int, sys.argv[1:]), strict=False):
        if count:
            print(row(count, verbose=True))
