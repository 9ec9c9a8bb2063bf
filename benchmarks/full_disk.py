"""Six full disks beside satpy: a whole `amagumo run`, and from the files to the 0.1° grid.

Each side runs in a process of its own, so that its start and its peak memory are its own.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.disks import CADENCE, START, write_disk
from benchmarks.table import Row, peak_megabytes
from consumers.maps import catalogue
from consumers.runtime import Site
from streamer import cores
from streamer.bus.messages import Message
from streamer.bus.messages.gridded import InfraredTile
from streamer.bus.messages.scans import ScanSegment
from streamer.imagers import Role

SCANS = 6
REPEATS = 3  # of a whole run
_STRIPS = 30  # in a disk
_PRODUCTS = {
    *("rain", "rain_now", "rain_nowcast", "rain_smoothed", "rain_chance", "rain_totals.daily"),
    *("cloud_fraction", "cloud_top_height", "precipitable_water", "solar_irradiance"),
    *("sea_surface_temperature", "analysed_sst"),
}

Scans = list[list[Path]]  # the files of each


class Cost(NamedTuple):
    """Of some scans, one after another."""

    seconds: list[float]
    megabytes: float

    @property
    def warm(self) -> float:
        """The first scan works out the geometry that the others use."""
        return median(self.seconds[1:])

    def __str__(self) -> str:
        return f"{self.warm:.2f} s, {self.megabytes:,.0f} MB"


class Run(NamedTuple):
    seconds: float
    busy: float  # the share of all the cores' time
    megabytes: float


def _timed(work: Callable[[list[Path]], object], scans: Scans) -> Cost:
    times = []
    for paths in scans:
        began = perf_counter()
        work(paths)
        times.append(perf_counter() - began)
    return Cost(times, peak_megabytes())


def whole_run(scans: Scans) -> Run:
    """The command, with its defaults, from its start until it exits."""
    with tempfile.TemporaryDirectory() as output:
        files = [path for paths in scans for path in paths]
        command = [sys.executable, "-m", "amagumo", "run", *files, "--output", output]
        began, before, most = perf_counter(), sum(os.times()[2:4]), 0
        with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            while run.poll() is None:
                with suppress(psutil.Error):
                    family = run, *run.children(recursive=True)
                    most = max(most, sum(each.memory_info().rss for each in family))
                    run.wait(0.5)
        seconds, cpu_seconds = perf_counter() - began, sum(os.times()[2:4]) - before
        if (lacking := _PRODUCTS - set(catalogue.products(Path(output)))) or run.returncode:
            raise RuntimeError(f"the run ended with {run.returncode}, and lacks {lacking}")
    return Run(seconds, cpu_seconds / seconds / cores.threads(), most / 1e6)


class _BothBands:
    """Without the retrievals only the window band is gridded, so the split one poses as another."""

    def __init__(self, scans: Any) -> None:
        self._scans, self.restore = scans, scans.restore
        self.urgent = scans.urgent

    def handle(self, message: Message) -> Iterable[object]:
        if isinstance(message, ScanSegment) and message.role == Role.SPLIT:
            message = replace(message, role=Role.WINDOW, strip=replace(message.strip, area="split"))
        return self._scans.handle(message)

    def snapshot(self) -> None:
        return None


def amagumo_cost(scans: Scans) -> Cost:
    """Files through the streamer, the embedded log and the scans service, back onto the log."""
    from consumers.runtime.task import Checkpoints
    from consumers.runtime.worker import Worker
    from consumers.scans.consumer import ScanConsumer
    from consumers.scans.service import services
    from consumers.scans.settings import ScansSettings
    from streamer.admission import file_key
    from streamer.bus.connect import open_bus
    from streamer.bus.settings import BusSettings
    from streamer.bus.transport import history
    from streamer.earth.grid import GSMAP_BOUNDS, Grid
    from streamer.ingest import Arrival, Streamer

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        site = Site(Grid.covering(GSMAP_BOUNDS, 0.1), folder)
        settings = ScansSettings(retrieve=False)
        (service,) = services(settings, site)
        service = replace(service, consumer=lambda: _BothBands(ScanConsumer(settings, site)))
        with (
            closing(open_bus(BusSettings(), folder)) as bus,
            closing(Streamer(bus)) as streamer,
            Worker(bus, [service], Checkpoints(folder)) as worker,
        ):
            clock = (START + CADENCE * (scan + 1) for scan in range(len(scans)))

            def stream(paths: list[Path]) -> None:
                streamer.send([Arrival(path, file_key(path)) for path in paths], next(clock))
                worker.drain()

            cost = _timed(stream, scans)
            tiles = (m for m in history(bus, "infrared") if isinstance(m, InfraredTile))
            strips = {(tile.area, tile.slot, tile.segment) for tile in tiles}
            due = _STRIPS * len(scans) * 2
            if (rejected := list(history(bus, "rejected"))) or len(strips) != due:
                raise RuntimeError(f"{len(strips)} strips were gridded. {rejected[:1]}")
    return cost


def satpy_cost(scans: Scans) -> Cost:
    """Nearest-neighbour resampling, with its neighbours cached, to the disk's cells."""
    from pyresample import create_area_def
    from satpy import Scene

    warnings.simplefilter("ignore")
    extent = np.radians([-76.5, -60, 76.5, 60]) * 6_378_137
    plate = {"proj": "eqc", "ellps": "WGS84", "lon_0": 140.7}
    area = create_area_def("grid", plate, area_extent=extent, shape=(1200, 1530))
    with tempfile.TemporaryDirectory() as cache_dir:

        def grid(paths: list[Path]) -> None:
            scene = Scene(reader="ahi_hsd", filenames=list(map(str, paths)))
            scene.load(["B13", "B15"])
            gridded = scene.resample(
                area,
                resampler="nearest",
                radius_of_influence=20_000,
                cache_dir=cache_dir,
                reduce_data=False,
            ).compute()
            if np.isfinite(gridded["B15"].values).mean() < 0.8:
                raise RuntimeError("satpy left the grid empty")

        return _timed(grid, scans)


def _alone(measure: Callable[[Scans], Cost], scans: Scans) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, scans).result()


def run_rows(packed: Scans, repeats: int = REPEATS) -> list[Row]:
    """satpy's time leaves out its start and its imports. Ours has both."""
    whole_run(packed[:2])  # compiles the kernels
    runs, peers = zip(
        *((whole_run(packed), _alone(satpy_cost, packed)) for _ in range(repeats)), strict=True
    )
    run = sorted(runs)[repeats // 2]
    peer = sorted(peers, key=lambda cost: sum(cost.seconds))[repeats // 2]
    total, stored = sum(peer.seconds), len(packed) * peer.warm
    size = sum(path.stat().st_size for path in packed[0]) / 1e6
    gridded = _alone(amagumo_cost, packed)
    return [
        Row(
            f"{len(packed)} full disks of {size:.0f} MB, two bands: a whole `run`, every product",
            f"{run.seconds:.1f} s, {run.megabytes:,.0f} MB, the cores {run.busy:.0%} busy",
            f"satpy's reading and gridding alone {total:.1f} s, {peer.megabytes:,.0f} MB; "
            f"{stored:.1f} s if its neighbours are already stored",
            f"{total / run.seconds:.1f}× faster; {stored / run.seconds:.1f}×",
        ),
        _grid_row("One of those disks, from bzip2 to the 0.1° grid", gridded, peer),
    ]


def plain_row(plain: Scans) -> Row:
    costs = _alone(amagumo_cost, plain), _alone(satpy_cost, plain)
    return _grid_row("The same, uncompressed", *costs)


def _grid_row(work: str, ours: Cost, peer: Cost) -> Row:
    return Row(work, str(ours), f"satpy {peer}", f"{peer.warm / ours.warm:.1f}× faster")


def write_scans(folder: Path, *, compress: bool) -> Scans:
    def write(scan: int) -> list[Path]:
        return write_disk(folder, START + scan * CADENCE, compress=compress)

    return list(cores.map_ahead(write, range(SCANS)))


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        packed, plain = (write_scans(Path(folder), compress=each) for each in (True, False))
        return [*run_rows(packed), plain_row(plain)]
