"""Files of the five geostationary satellites, each in its own format, with three bands.

Meteosat's counts are of the Himawari sample too, under its own calibration.
"""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.disks import CADENCE, VISIBLE, pixels, repeat_disk, write_disk
from streamer.imagers import SEVIRI
from tests.support import meteosat

Scans = list[list[Path]]

_FCI_SIZE, _FCI_CHUNKS, _SEVIRI_SIZE = 5568, 40, 3712
# Each band's number in the sample, its wavenumber in cm⁻¹, and a count's radiance or reflectance.
_FCI = {
    "vis_06": (VISIBLE, 0, np.pi * 0.007 / 66),
    "ir_105": (13, meteosat.FCI_WAVENUMBERS["ir_105"], 0.05),
    "ir_123": (15, meteosat.FCI_WAVENUMBERS["ir_123"], 0.05),
}
_SEVIRI = {"VIS006": (VISIBLE, 0, 0.001), "IR_108": (13, 930, 0.205), "IR_120": (15, 839, 0.222)}


def _counts(band: tuple[int, float, float], slot: datetime, size: int, zero: int) -> np.ndarray:
    number, wavenumber, step = band
    values = pixels(number, slot, size)
    if wavenumber:
        values = 1.19104e-5 * wavenumber**3 / np.expm1(1.43877 * wavenumber / values)
    return np.rint(zero + values / step).clip(0, 20 * zero).astype(np.uint16)


def _fci(folder: Path, slots: Sequence[datetime]) -> Scans:
    """Forty chunks in JPEG-LS, with the visible band at 1 km."""
    scans = []
    for slot in slots:
        fineness = {name: 1 + name.startswith("vis") for name in _FCI}
        bands = {name: _counts(_FCI[name], slot, _FCI_SIZE * fineness[name], 204) for name in _FCI}
        paths = []
        for chunk in range(_FCI_CHUNKS):
            south, north = (_FCI_SIZE * edge // _FCI_CHUNKS for edge in (chunk, chunk + 1))
            part = {name: bands[name][n * south : n * north] for name, n in fineness.items()}
            paths.append(meteosat.write_fci(folder, part, slot, chunk=chunk + 1, compress=True))
        scans.append(paths)
    return scans


def _seviri(folder: Path, slots: Sequence[datetime]) -> Scans:
    write = partial(meteosat.write_native, folder, south=1, east=1, longitude=45.5)
    return [
        [write({name: _counts(x, slot, _SEVIRI_SIZE, 51) for name, x in _SEVIRI.items()}, slot)]
        for slot in slots
    ]


def _disks(platform: str, longitude: float, folder: Path, slots: Sequence[datetime]) -> Scans:
    """The visible band, at 0.5 km, takes minutes to pack. So it is the same in every scan."""
    write = partial(write_disk, folder, platform=platform, longitude=longitude)
    first = write(slots[0], bands=(VISIBLE,))
    visible = first, *(repeat_disk(first, slots[0], slot) for slot in slots[1:])
    return [paths + write(slot) for slot, paths in zip(slots, visible, strict=True)]


class Satellite(NamedTuple):
    cadence: timedelta
    write: Callable[[Path, Sequence[datetime]], Scans]


SATELLITES = {
    "Himawari": Satellite(CADENCE, partial(_disks, "Himawari-9", 140.7)),
    "Meteosat FCI": Satellite(CADENCE, _fci),
    "GOES-East": Satellite(CADENCE, partial(_disks, "G19", -75.2)),
    "GOES-West": Satellite(CADENCE, partial(_disks, "G18", -137.0)),
    "Meteosat SEVIRI": Satellite(SEVIRI.cadence, _seviri),
}
