"""GOES-R ABI level 1b radiances, and the same scans as cloud and moisture imagery (CMIP).

NOAA's level 2 cloud mask is described, but is not an input.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np

from streamer.bus.messages import Message
from streamer.bus.messages.scans import TABLE_SIZE
from streamer.bus.messages.stream import Notice
from streamer.clock import MINUTE, as_utc, floor_time
from streamer.earth.projection import Geostationary
from streamer.errors import InputError
from streamer.imagers import ABI
from streamer.readers.facts import Description, Probe
from streamer.readers.file import InputFile
from streamer.readers.gridded import times
from streamer.readers.gridded.axes import even_step
from streamer.readers.gridded.field import Field
from streamer.readers.gridded.variables import Store, is_netcdf, open_store
from streamer.readers.imagery import MISSING, Counts, Image, Table

FORMAT = "GOES ABI level 1b"
INFRARED_PIXEL = 5.6e-5  # radians: 2 km below the satellite

_MASK = "BCM"
_FORMATS = {
    "Rad": FORMAT,
    "CMI": "GOES ABI level 2 cloud and moisture imagery",
    _MASK: "GOES ABI level 2 cloud mask",
}
_LAST_VISIBLE_BAND = 6
_WORST_USABLE_QUALITY = 1  # DQF: then out of range, no value, and focal plane too warm
_AREAS = {"Full Disk": "F", "CONUS": "C", "Mesoscale": "M"}
_FINEST_PER_INFRARED = 4  # band 2 pixels along an infrared one
_BLOCK_LINES = 256


def recognises(file: InputFile) -> bool:
    if not is_netcdf(file):
        return False
    with open_store(file) as store:
        return "goes_imager_projection" in store.names and bool(_names(store))


def probe(file: InputFile) -> Probe:
    with open_store(file) as store:
        found = _image(next(_bands(store))).probe()
        return replace(found, bounds=None) if _names(store) == [_MASK] else found


def read(file: InputFile) -> Iterator[Message]:
    with open_store(file) as store:
        for pixels in _bands(store):
            image = _image(pixels)
            if pixels.name == _MASK:
                yield Notice(file.name, "NOAA's cloud mask is not an input: Amagumo makes its own.")
            elif not image.used:
                yield from () if "_" in pixels.name else (image.unused(file.name),)
            elif image.units == "K":
                yield from image.messages(np.concatenate(list(_blocks(pixels))))
            else:
                yield from image.visible_messages(_blocks(pixels), INFRARED_PIXEL)


def describe(file: InputFile) -> Description:
    with open_store(file) as store:
        name = _FORMATS[_names(store)[0][:3]]
        parts = [_image(pixels).describe(name, _blocks(pixels)) for pixels in _bands(store)]
    return replace(parts[0], fields=tuple(part.fields[0] for part in parts))


def _names(store: Store) -> list[str]:
    """The multiband product has CMI_C01 to CMI_C16."""
    return sorted(name for name in store.names if re.fullmatch(r"Rad|BCM|CMI(_C\d\d)?", name))


def _bands(store: Store) -> Iterator[Field]:
    return (Field(store[name], ("y", "x")) for name in _names(store))


def _image(pixels: Field) -> Image:
    store, source, name = pixels.store, pixels.source, pixels.name
    if name == _MASK:
        table, units = np.array([0, 1], np.float32), "1"
    else:
        band = int(name[-2:]) if "_" in name else int(_scalar(store, "band_id"))
        units = "K" if band > _LAST_VISIBLE_BAND else "1"
        name, table = f"C{band:02}", _table(pixels, units)
    stamps = (store.attributes.text(f"time_coverage_{edge}") for edge in ("start", "end"))
    start, end = (as_utc(datetime.fromisoformat(stamp)) for stamp in stamps)
    middles = times.moments(store["t"]) if "t" in store and store["t"].is_time else [start]
    if len(middles) > 1 or not start - MINUTE <= middles[0] <= end + MINUTE:
        cause = "its time is not that of its header, so scans were joined. Use NOAA's own files."
        raise InputError(source, cause)
    # Every scan starts 15 to 55 seconds after its nominal minute.
    slot = floor_time(start, MINUTE)
    platform = re.sub(r"^G(?=\d)", "GOES-", store.attributes.text("platform_ID")) or "GOES"
    (y, _), (x, _) = pixels.ordered
    return Image(
        *(platform, ABI, name, _area(store), slot, start, end),
        *(y.size, x.size, _projection(store, y, x), table, units),
    ).check(source)


def _scalar(store: Store, name: str) -> float:
    return float(np.ravel(store[name].stored[...])[0])


def _area(store: Store) -> str:
    """Only the dataset's name tells the two mesoscale sectors apart."""
    named = re.search(r"(F|C|M1|M2)-M\d", store.attributes.text("dataset_name"))
    scene = store.attributes.text("scene_id")
    return named[1] if named else _AREAS.get(scene, scene)


def _projection(store: Store, y: np.ndarray, x: np.ndarray) -> Geostationary:
    view = store.attributes_of("goes_imager_projection")
    radius, height = float(view["semi_major_axis"]), float(view["perspective_point_height"])
    if np.abs(x).max() > 1:  # in metres, as mapping libraries want them
        y, x = y / height, x / height
    return Geostationary(
        longitude=float(view["longitude_of_projection_origin"]),
        distance=height + radius,
        equatorial_radius=radius,
        polar_radius=float(view["semi_minor_axis"]),
        sweep="y" if view.text("sweep_angle_axis") == "y" else "x",
        x=float(x[0]),
        x_step=even_step(store.source, "x", x),
        y=float(y[-1]),
        y_step=-even_step(store.source, "y", y),
    )


def _converted(pixels: Field) -> InputError:
    return InputError(pixels.source, "its counts were converted on saving. Use NOAA's own file.")


def _table(pixels: Field, units: str) -> Table:
    """The conversions are those of the GOES-R Product Definition and Users' Guide, volume 3."""
    store, packing, dtype = pixels.store, pixels.variable.packing, pixels.variable.stored.dtype
    if dtype.kind not in "iu" or dtype.itemsize != 2:
        raise _converted(pixels)
    fill = int(min(packing.fills, default=0))  # in level 1b, the largest count of the band's depth
    counts = np.arange(fill if 0 < fill < TABLE_SIZE else TABLE_SIZE)
    values = counts * packing.scale + packing.offset
    if pixels.name != "Rad":  # already kelvins, or a reflectance factor
        return values.astype(np.float32)
    names = ("planck_fk1", "planck_fk2", "planck_bc2") if units == "K" else ("kappa0",)
    constants = [_scalar(store, name) for name in names]
    if not all(0 < constant < 1e30 for constant in constants):
        raise InputError(store.source, f"its calibration constants ({', '.join(names)}) are fill.")
    if units != "K":
        return (values * constants[0]).astype(np.float32)
    fk1, fk2, bc2 = constants
    # Noise takes the radiance of the coldest scenes below zero, where no temperature has it.
    effective = fk2 / np.log1p(fk1 / np.where(values > 0, values, np.nan))
    return np.asarray((effective - _scalar(store, "planck_bc1")) / bc2, np.float32)


def _blocks(pixels: Field) -> Iterator[Counts]:
    """The counts, north first, with those of bad quality missing. Blocks end where chunks do."""
    flags = pixels.store.get(f"DQF{pixels.name[3:]}") if pixels.name != _MASK else None
    quality = Field(flags, ("y", "x")) if flags else None
    chunks = getattr(pixels.variable.stored, "chunks", None) or (_BLOCK_LINES,)
    lines = math.lcm(chunks[0], _FINEST_PER_INFRARED)
    fills = np.array(pixels.variable.packing.fills).astype(np.int64).astype(np.uint16)
    for north in range(pixels.ordered[0][0].size, 0, -lines):
        window = slice(max(north - lines, 0), north), slice(None)
        counts = pixels.stored(window=window)[0, ::-1].astype(np.uint16)
        beyond = pixels.name != _MASK and counts.max() >= TABLE_SIZE
        if beyond and not np.isin(counts[counts >= TABLE_SIZE], fills).all():
            raise _converted(pixels)
        if quality:
            stated = np.nan_to_num(quality.stored(window=window)[0, ::-1], copy=False, nan=255)
            np.copyto(counts, MISSING, where=stated.astype(np.uint8) > _WORST_USABLE_QUALITY)
        yield counts
