"""A full disk from files to the 0.1° grid, beside satpy: `python -m benchmarks.full_disk`.

The disk is the real pixels of the Himawari sample, tiled, so that it compresses as real data does.
Each side runs in a process of its own, so that its peak memory is its own.
"""

import bz2
import multiprocessing
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from statistics import median
from time import perf_counter, process_time
from typing import NamedTuple

import h5py
import numpy as np

from amagumo.simulation.imagery import DISK, Sector, write_hsd
from benchmarks.merged import SHARED
from benchmarks.table import Row, peak_megabytes
from consumers.runtime import Consumer, Site
from streamer.bus.messages import Message
from streamer.bus.messages.gridded import InfraredTile
from streamer.bus.messages.scans import ScanSegment
from streamer.imagers import Role
from streamer.readers import InputFile, hsd
from streamer.readers.attributes import text
from tests.support.simulation import write_abi

START = datetime(2024, 1, 25, 3, tzinfo=UTC)
CADENCE = timedelta(minutes=10)
SCANS = 6  # the first warms the caches, and the median of the rest is reported
_VISIBLE_FINENESS = 4
_STRIPS = 30  # in a disk


@cache
def _sample(band: int) -> np.ndarray:
    """The largest block of whole lines that the sample has no gap in, mirrored so that it tiles."""
    folder = SHARED / "data/imagers/hsd"
    (path,) = folder.glob(f"*_B{band:02}_*")
    image, counts = hsd.load(InputFile(path))
    values = np.append(image.table, np.float32("nan")).take(counts, mode="clip")
    blocks = [
        values[top:bottom] for top in range(0, 1200, 50) for bottom in range(top + 50, 1201, 50)
    ]
    whole = max((block[:, np.isfinite(block).all(axis=0)] for block in blocks), key=np.size)
    return np.block([[whole, whole[:, ::-1]], [whole[::-1], whole[::-1, ::-1]]])


def disk(band: int) -> np.ndarray:
    """Band 3, 13, 14 or 15 of a whole disk.

    The sample has no band 3, so its 1.6 µm band is tiled at 0.5 km in that place.
    """
    fineness = _VISIBLE_FINENESS if band == 3 else 1
    tile, index = _sample(5 if band == 3 else band), np.arange(DISK * fineness)
    values = tile.take(index, axis=1, mode="wrap").take(index, axis=0, mode="wrap")
    earth = Sector().projection.sees_earth
    for line in range(DISK):
        space = ~earth(line, np.arange(DISK)).repeat(fineness)
        values[line * fineness : (line + 1) * fineness, space] = np.nan
    return values


def write_disk(
    folder: Path,
    slot: datetime,
    *,
    bands: Sequence[int] = (13, 15),
    longitude: float = 140.7,
    platform: str = "Himawari-9",
    compress: bool = True,
) -> list[Path]:
    """One scan: HSD in ten segments, or ABI for a platform such as "G19". Band 3 is the visible."""
    sector, paths = Sector(longitude=longitude), []
    for band in bands:
        values = disk(band)
        if platform.startswith("G"):
            number = 2 if band == 3 else band
            paths.append(write_abi(folder, number, values, slot, sector, platform=platform))
        else:
            paths += write_hsd(
                folder,
                band,
                values,
                slot,
                sector,
                segments=10,
                platform=platform,
                compress=compress,
            )
    return paths


def repeat_disk(paths: Sequence[Path], slot: datetime, later: datetime) -> list[Path]:
    """Copies of a scan from `write_disk`, stamped `later`. Packing a new one takes far longer."""
    copies = []
    for path in paths:
        if path.suffix == ".nc":
            copy = path.with_name(
                re.sub(r"\d{13}", lambda t: _moved(t[0], "%Y%j%H%M%S", later - slot), path.name)
            )
            with h5py.File(shutil.copy(path, copy), "r+") as file:
                for name in ("time_coverage_start", "time_coverage_end"):
                    file.attrs[name] = _moved(
                        text(file, name), "%Y-%m-%dT%H:%M:%S.0Z", later - slot
                    )
        else:
            copy = path.with_name(path.name.replace(f"{slot:%Y%m%d_%H%M}", f"{later:%Y%m%d_%H%M}"))
            copy.write_bytes(_restamped_hsd(path.read_bytes(), slot, later))
        copies.append(copy)
    return copies


def _moved(time: str, spelling: str, by: timedelta) -> str:
    return f"{datetime.strptime(time, spelling).replace(tzinfo=UTC) + by:{spelling}}"


def _restamped_hsd(content: bytes, slot: datetime, later: datetime) -> bytes:
    unpacker, packed = bz2.BZ2Decompressor(), content.startswith(b"BZh")
    first = bytearray(unpacker.decompress(content) if packed else content)
    basic = np.frombuffer(first, hsd.BASIC, 1)
    basic["timeline"] = int(f"{later:%H%M}")
    for name in ("start", "end", "created"):
        basic[name] += (later - slot) / timedelta(days=1)
    return bz2.compress(first) + unpacker.unused_data if packed else bytes(first)


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:,.0f} MB"


def _timed(work: Callable[[list[Path]], object], scans: list[list[Path]]) -> Cost:
    times = []
    for paths in scans:
        began = perf_counter(), process_time()
        work(paths)
        times.append((perf_counter() - began[0], process_time() - began[1]))
    wall, cpu = zip(*times[1:], strict=True)
    return Cost(median(wall), median(cpu), peak_megabytes())


class _BothBands:
    """Without the retrievals only the window band is gridded, so the split one poses as another."""

    def __init__(self, scans: Consumer) -> None:
        self._scans, self.restore = scans, scans.restore

    def handle(self, message: Message) -> Iterable[object]:
        if isinstance(message, ScanSegment) and message.role == Role.SPLIT:
            message = replace(message, role=Role.WINDOW, strip=replace(message.strip, area="split"))
        return self._scans.handle(message)

    def snapshot(self) -> None:
        return None


def amagumo_cost(scans: list[list[Path]], retrieve: bool) -> Cost:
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
        settings = ScansSettings(retrieve=retrieve)
        (service,) = services(settings, site)
        if not retrieve:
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
            due = _STRIPS * len(scans) * (1 if retrieve else 2)
            if (rejected := list(history(bus, "rejected"))) or len(strips) != due:
                raise RuntimeError(f"{len(strips)} strips were gridded. {rejected[:1]}")
    return cost


def satpy_cost(scans: list[list[Path]]) -> Cost:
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


def unpacking_cost(scans: list[list[Path]]) -> Cost:
    with ThreadPoolExecutor(2) as pool:
        unpack = lambda path: len(bz2.decompress(path.read_bytes()))  # noqa: E731
        return _timed(lambda paths: list(pool.map(unpack, paths)), scans)


def _alone(measure: Callable[..., Cost], *arguments: object) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def write_scans(folder: Path) -> tuple[list[list[Path]], list[list[Path]]]:
    """The files of each scan: compressed, and plain."""
    firsts = (
        write_disk(folder / "packed", START),
        write_disk(folder / "plain", START, compress=False),
    )
    packed, plain = (
        [first, *(repeat_disk(first, START, START + scan * CADENCE) for scan in range(1, SCANS))]
        for first in firsts
    )
    return packed, plain


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        packed, plain = write_scans(Path(folder))
        size = sum(path.stat().st_size for path in packed[0]) / 1e6
        unpacking = _alone(unpacking_cost, packed)
        gridded, peer = _alone(amagumo_cost, packed, False), _alone(satpy_cost, packed)
        raw, raw_peer = _alone(amagumo_cost, plain, False), _alone(satpy_cost, plain)
        retrieved = _alone(amagumo_cost, packed, True)
    gain, over = peer.seconds / gridded.seconds, gridded.seconds / unpacking.seconds
    raw_gain, full_gain = raw_peer.seconds / raw.seconds, peer.seconds / retrieved.seconds
    return [
        Row(
            f"Full disk, bands 13 and 15, from bzip2 ({size:.0f} MB) to the 0.1° grid",
            str(gridded),
            f"satpy {peer}; unpacking alone {unpacking.seconds:.2f} s",
            f"{gain:.1f}× faster; {over:.2f}× the unpacking",
        ),
        Row(
            "The same from uncompressed files",
            str(raw),
            f"satpy {raw_peer}",
            f"{raw_gain:.1f}× faster",
        ),
        Row(
            "The same from bzip2, with every infrared retrieval",
            str(retrieved),
            f"satpy {peer}, with no retrieval",
            f"{full_gain:.1f}× faster",
        ),
    ]


if __name__ == "__main__":
    for row in rows():
        print(row.work, row.ours, row.peer, row.ratio, sep=" | ")
