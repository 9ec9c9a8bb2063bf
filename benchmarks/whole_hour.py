"""An hour of five satellites and ten microwave sensors, through real Kafka, with every service.

Twelve hours of history come first, and then a scan of each satellite, for its geometry. The hour's
files are sent in the order and with the ticks that they would have live, as fast as they can be.
Each overpass comes one to three hours late. The clock stops when every service has passed the
hour's deadline and all its products are in the archive.

`python -m benchmarks.whole_hour FOLDER [HOURS]` keeps the input there, for the next time, and can
shorten the history.
"""

import multiprocessing
import pickle
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import psutil

from amagumo.simulation.overpasses import Track, write_overpass
from benchmarks import history
from benchmarks.deployment import BROKER, Deployment, deployed
from benchmarks.disks import START
from benchmarks.microwave import patchy_rain
from benchmarks.ring import SATELLITES, Scans
from benchmarks.table import Row
from consumers.maps import catalogue, netcdf
from streamer import cores, replay
from streamer.bus.kafka import KafkaBus
from streamer.bus.messages import Message
from streamer.bus.settings import BusSettings
from streamer.bus.transport import route
from streamer.clock import HOUR, MINUTE
from streamer.ingest import Streamer
from streamer.readers import Probe
from tests.support.simulation import orbit

SENSORS = "GMI", "AMSR2", "SSMIS", "MHS", "ATMS", "AMSR3", "MWI", "AMSRE", "SSMI", "AMSUB"
_DELAY = 2 * MINUTE  # from the end of an imager's file to its arrival
_FIRST_ARRIVAL = START + 15 * MINUTE  # of an overpass, and of the gauges' reports an hour later
_END = START + HOUR + 26 * MINUTE  # just past the services' deadlines
_HISTORY_STEP, _HISTORY_DELAY = 5 * MINUTE, 10 * MINUTE
_PRODUCTS = (
    *("rain", "rain_now", "rain_nowcast", "rain_chance", "rain_gauge", "microwave"),
    *("cloud_fraction", "cloud_top_height", "precipitable_water", "solar_irradiance"),
    "sea_surface_temperature",
)
_SPAWN = multiprocessing.get_context("spawn")


@dataclass(frozen=True)
class Size:
    satellites: tuple[str, ...] = tuple(SATELLITES)
    sensors: tuple[str, ...] = SENSORS
    hours: int = 12  # of history
    basins: int = 10_000
    gauges: int = 10_000


@dataclass(frozen=True)
class Input:
    scans: dict[str, Scans]  # by satellite, from `START` to an hour later
    overpasses: dict[Path, datetime]  # when each arrives

    def steps(self, scans: slice, *, overpasses: bool) -> list[replay.ReplayStep]:
        """With no flush, which a live stream does not have."""

        def delay(path: Path, facts: Probe) -> timedelta:
            assert facts.start and facts.end
            return self.overpasses.get(path, facts.end + _DELAY) - facts.start

        files = [path for each in self.scans.values() for scan in each[scans] for path in scan]
        plan = replay.plan([*files, *(self.overpasses if overpasses else ())], delay)
        return [replace(step, flush=False) for step in replace(plan, as_live=True).batches]


def _write_scans(folder: Path, satellite: str) -> Scans:
    cadence, write = SATELLITES[satellite]
    return write(folder, [START + scan * cadence for scan in range(HOUR // cadence + 1)])


def _write_overpass(folder: Path, sensor: str) -> tuple[Path, datetime]:
    """An hour of its orbit. Arrivals are spread over the hour, and delays from 1 to 3 hours."""
    number, count = SENSORS.index(sensor), len(SENSORS)
    arrival = _FIRST_ARRIVAL + HOUR * number / count
    delay = HOUR + 2 * HOUR * (7 * (number + 1) % count) / (count - 1)
    whole = orbit(sensor, arrival - delay, lon=360 * number / count - 180)
    within = whole.time < whole.time[0] + HOUR.total_seconds()
    path = Track(*(values[within] for values in vars(whole).values()))
    return write_overpass(folder, sensor, path, patchy_rain(path)), arrival


def write_input(folder: Path, size: Size) -> Input:
    folder.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(cores.threads(), _SPAWN) as pool:
        scans = {name: pool.submit(_write_scans, folder, name) for name in size.satellites}
        overpasses = [pool.submit(_write_overpass, folder, name) for name in size.sensors]
        written = {name: each.result() for name, each in scans.items()}
        return Input(written, dict(each.result() for each in overpasses))


def _send_history(system: Deployment, given: Input, size: Size) -> list[Message]:
    """Returns the gauges' reports of the hour that is to come."""
    imagery = [
        history.Imagery.of(SATELLITES[name].cadence, each[0]) for name, each in given.scans.items()
    ]
    sensors = [history.Swaths(path) for path in given.overpasses]
    gauges = history.Gauges(size.gauges, imagery)
    with closing(Streamer(system.bus)) as streamer:
        for step in range(-(size.hours * HOUR // _HISTORY_STEP), 1):
            slot = START + step * _HISTORY_STEP
            now = slot + _HISTORY_DELAY
            messages: list[Message] = [
                m for x in sensors for m in x.between(now - _HISTORY_STEP, now)
            ]
            messages += (tile for each in imagery if step for tile in each.at(slot))
            messages += () if slot.minute else gauges.reports(slot)
            streamer.commit(
                [route(system.bus, each) for each in messages], min(now, START + _DELAY)
            )
            system.wait()  # or they would join the batch of an earlier tick
    return list(gauges.reports(START + HOUR))


def _send(
    settings: BusSettings, steps: Sequence[replay.ReplayStep], reports: list[Message]
) -> None:
    with closing(KafkaBus(settings)) as bus, closing(Streamer(bus)) as streamer:
        for step in steps:
            streamer.send(step.arrivals, step.now)
            if reports and step.now and step.now >= _FIRST_ARRIVAL + HOUR:
                streamer.commit([route(bus, each) for each in reports], None)
                reports = []


def _play(system: Deployment, steps: Sequence[replay.ReplayStep], reports: list[Message]) -> None:
    """The streamer is a process too, so that its memory counts."""
    streamer = _SPAWN.Process(target=_send, args=(system.bus.settings, steps, reports))
    streamer.start()
    system.processes["streamer"] = psutil.Process(streamer.pid)
    streamer.join()
    if streamer.exitcode:
        raise RuntimeError("the streamer failed")
    system.wait()


def _check(system: Deployment) -> None:
    system.check()
    output = system.folder / "out"
    if lacking := [p for p in _PRODUCTS if not catalogue.between(output, p, START, START + HOUR)]:
        raise RuntimeError(f"the hour lacks {', '.join(lacking)}")
    (earlier,) = catalogue.between(output, "rain", START - 2 * HOUR, START - HOUR)
    if not netcdf.stored_revision(earlier.path):
        raise RuntimeError("the late overpasses revised nothing")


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


def measure(given: Input, size: Size) -> list[Row]:
    warming = given.steps(slice(1), overpasses=False)
    hour = given.steps(slice(1, None), overpasses=True)
    hour += (replay.ReplayStep((), _END - minutes * MINUTE) for minutes in (10, 5, 0))
    with deployed("[gauges]\nenabled = true\n", size.basins) as system:
        reports = _send_history(system, given, size)
        _play(system, warming, [])
        before = system.cpu_seconds(), system.topic_megabytes()
        began = time.perf_counter()
        _play(system, hour, reports)
        seconds = time.perf_counter() - began
        print(*_stages(system, *before), sep="\n", end="\n\n", file=sys.stderr)
        memory, broker = (system.peak_megabytes[name] / 1000 for name in ("all", BROKER))
        print(f"{seconds:.0f} s, {memory:.1f} GB. Checking the products.", file=sys.stderr)
        _check(system)
    gigabytes = sum(each.path.stat().st_size for step in hour for each in step.arrivals) / 1e9
    return [
        Row(
            f"An hour of {len(size.satellites)} satellites and {len(size.sensors)} late microwave "
            f"sensors ({gigabytes:.1f} GB), with {size.hours} hours of history, {size.gauges:,} "
            f"gauges and {size.basins:,} basins, through Kafka",
            f"{seconds:.0f} s, {memory:.1f} GB, and {broker:.1f} GB for the broker",
            "real time",
            f"{HOUR.total_seconds() / seconds:.1f}× faster",
        )
    ]


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return measure(write_input(Path(folder), Size()), Size())


def kept_input(folder: Path, size: Size) -> Input:
    index = folder / "index.pickle"
    if not index.exists():
        index.write_bytes(pickle.dumps(vars(write_input(folder, size))))
    return Input(**pickle.loads(index.read_bytes()))


if __name__ == "__main__":
    chosen = Size(hours=int(sys.argv[2])) if sys.argv[2:] else Size()
    print(*measure(kept_input(Path(sys.argv[1]).absolute(), chosen), chosen))
