"""An hour of three full-disk satellites and ten microwave sensors, through real Kafka.

A first scan of each satellite warms the services. The clock then runs from the start of
`amagumo ingest` until every product is in the archive.
"""

import tempfile
import time
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

from amagumo.simulation.overpasses import Track, write_overpass
from benchmarks.deployment import BROKER, Deployment, deployed
from benchmarks.disks import CADENCE, START, repeat_disk, write_disk
from benchmarks.microwave import patchy_rain
from benchmarks.table import Row
from consumers.maps import catalogue
from streamer.radiometers import RADIOMETERS
from tests.support.simulation import orbit

_SATELLITES = {"Himawari-9": 140.7, "G19": -75.2, "G18": -137.0}
_SCANS = 6
_HOUR = timedelta(hours=1)


def write_input(folder: Path) -> tuple[list[Path], list[Path]]:
    """The files that warm the services, and those of the hour."""
    warming, hour = [], []
    for platform, longitude in _SATELLITES.items():
        first = write_disk(folder, START, bands=(3, 13, 15), longitude=longitude, platform=platform)
        warming += first
        for scan in range(1, _SCANS + 1):
            hour += repeat_disk(first, START, START + scan * CADENCE)
    for number, sensor in enumerate(RADIOMETERS):
        whole = orbit(sensor, START + timedelta(minutes=10), lon=36 * number - 180)
        within = whole.time < whole.time[0] + _HOUR.total_seconds()
        path = Track(*(values[within] for values in vars(whole).values()))
        hour.append(write_overpass(folder, sensor, path, patchy_rain(path)))
    return warming, hour


def _ingest(system: Deployment, paths: list[Path]) -> None:
    if system.start("streamer", "ingest", *paths).wait():
        raise RuntimeError((system.folder / "streamer.log").read_text())
    system.wait()


def _stages(system: Deployment, cpu: dict[str, float], traffic: dict[str, float]) -> Iterator[str]:
    """What the hour cost, over these earlier totals."""
    yield "| Process | CPU seconds | Peak MB |\n|---|---|---|"
    for name, seconds in system.cpu_seconds().items():
        spent = seconds - (0 if name == "streamer" else cpu[name])
        yield f"| {name} | {spent:.0f} | {system.peak_megabytes[name]:,.0f} |"
    yield "\n| Topic | MB |\n|---|---|"
    for topic, size in system.topic_megabytes().items():
        if size - traffic[topic] >= 1:
            yield f"| `{topic}` | {size - traffic[topic]:,.0f} |"


def measure(warming: list[Path], hour: list[Path]) -> list[Row]:
    with deployed() as system:
        _ingest(system, warming)
        before = system.cpu_seconds(), system.topic_megabytes()
        began = time.perf_counter()
        _ingest(system, hour)
        seconds = time.perf_counter() - began
        system.check()
        print("Products:", ", ".join(catalogue.products(system.folder / "out")), end="\n\n")
        print(*_stages(system, *before), sep="\n", end="\n\n")
        memory, broker = (system.peak_megabytes[name] / 1000 for name in ("all", BROKER))
    pace, size = _HOUR.total_seconds() / seconds, sum(path.stat().st_size for path in hour) / 1e9
    return [
        Row(
            "An hour of three full disks every 10 minutes, with visible bands and "
            f"{len(RADIOMETERS)} microwave sensors ({size:.1f} GB), all products, through Kafka",
            f"{seconds:.0f} s, {memory:.1f} GB, and {broker:.1f} GB for the broker",
            "real time",
            f"{pace:.1f}× faster",
        )
    ]


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return measure(*write_input(Path(folder)))
