"""Full disks of real size for the benchmarks: the Himawari sample's pixels, tiled and drifting."""

import bz2
import re
import shutil
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

import h5py
import numpy as np

from amagumo.simulation.imagery import DISK, Sector, write_hsd
from benchmarks.merged import SHARED
from streamer.readers import InputFile, hsd
from streamer.readers.attributes import text
from tests.support.simulation import write_abi

START = datetime(2024, 1, 25, 3, tzinfo=UTC)
CADENCE = timedelta(minutes=10)
VISIBLE = 3  # the band
_SAMPLED = {VISIBLE: 5, 13: 13, 15: 15}  # the sample has no band 3, so its 1.6 µm band stands in
_VISIBLE_FINENESS = 4
# Lines between neighbouring tiles. A bzip2 block holds 82, and would pack a repeat to nothing.
_STAGGER = 250
_DRIFT = 1, 3  # lines and columns in ten minutes: 10 m/s


@cache
def _tiles() -> dict[int, np.ndarray]:
    """The largest block of whole lines that no band has a gap in, mirrored so that it tiles."""
    bands = []
    for band in _SAMPLED.values():
        (path,) = (SHARED / "data/imagers/hsd").glob(f"*_B{band:02}_*")
        image, counts = hsd.load(InputFile(path))
        bands.append(np.append(image.table, np.float32("nan")).take(counts, mode="clip"))
    known = np.isfinite(bands).all(axis=0)
    spans = (np.s_[top:end] for top in range(0, 1200, 50) for end in range(top + 50, 1201, 50))
    lines = max(spans, key=lambda span: len(known[span]) * known[span].all(axis=0).sum())
    blocks = (values[lines][:, known[lines].all(axis=0)] for values in bands)
    return {
        band: np.block([[block, block[:, ::-1]], [block[::-1], block[::-1, ::-1]]])
        for band, block in zip(_SAMPLED, blocks, strict=True)
    }


def pixels(band: int, slot: datetime, size: int) -> np.ndarray:
    """A square of band 3, 13 or 15, north first, as it has drifted by `slot`."""
    tile, scan = _tiles()[band], (slot - START) / CADENCE
    line, column = (np.arange(size) - round(scan * pace) for pace in _DRIFT)
    values, place = np.empty((size, size), np.float32), column // tile.shape[1]
    for each in np.unique(place):
        own = np.flatnonzero(place == each)
        moved = tile.take(column[own], axis=1, mode="wrap")
        values[:, own[0] : own[-1] + 1] = moved.take(line + each * _STAGGER, axis=0, mode="wrap")
    return values


@cache
def _space() -> np.ndarray:
    return ~Sector().projection.sees_earth(np.arange(DISK)[:, None], np.arange(DISK))


def disk(band: int, slot: datetime) -> np.ndarray:
    fineness = _VISIBLE_FINENESS if band == VISIBLE else 1
    values = pixels(band, slot, DISK * fineness)
    np.copyto(values.reshape(DISK, fineness, DISK, -1), np.nan, where=_space()[:, None, :, None])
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
    """One scan: HSD in ten segments, or ABI for a platform such as "G19"."""
    sector, paths = Sector(longitude=longitude), []
    for band in bands:
        values = disk(band, slot)
        if platform.startswith("G"):
            number = 2 if band == VISIBLE else band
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
