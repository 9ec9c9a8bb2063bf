"""Finds the rain grids among a run's files, and checks that they are one record."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from consumers.imported.settings import ImportedSettings
from consumers.maps.product import IN_MEANS_OF
from streamer.clock import DAY, HOUR
from streamer.errors import InputError
from streamer.readers import InputFile, finished_rain, rain, reader_for
from streamer.readers.rain import gsmap, imerg
from streamer.readers.rain.maps import RainMap, Told
from streamer.readers.rain.periods import Layer
from streamer.tables.rain import duration, spelled

Layers = dict[Path, list[Layer]]

_OPTIONS = r"--(variable|unit|interval|stamp|missing)\b"
_IMERG_RUN = re.compile(r"3B-(?:HHR|DAY)(-[EL])?\.")
_IMERG_RUNS = {"-E": " Early", "-L": " Late", None: " Final"}
_SAMPLED = 5  # files, to learn whether a long list is of rain grids


def told_by(settings: ImportedSettings) -> Told:
    interval, missing = duration(settings.interval or ""), tuple(map(str, settings.missing))
    return Told(settings.variable, interval, settings.stamp, settings.unit, missing)


def in_settings(text: str) -> str:
    """The readers speak of options. In a run those are the gauges', and grids have settings."""
    return re.sub(_OPTIONS, r"imported.\1", text).replace("Name one.", "Set imported.variable.")


@contextmanager
def worded() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(in_settings(error.source), in_settings(error.cause)) from error


def layers_in(path: Path, told: Told) -> list[Layer]:
    source = str(path)
    return [replace(layer, source=source) for layer in rain.layers_of(InputFile(path), told)]


def surveyed(files: Sequence[Path], told: Told) -> Layers:
    """The files that are like a sample of them which holds rain grids.

    Each is opened once. Asking every reader about it would take several times as long.
    """
    kinds, found = set(), {}
    for path in files[:: max(len(files) // _SAMPLED, 1)]:
        with suppress(InputError):
            if reader_for(InputFile(path)) is finished_rain:
                kinds |= {(layer.format, layer.product) for layer in layers_in(path, told)}
    for path in files if kinds else ():
        with suppress(InputError):
            layers = layers_in(path, told)
            if layers and (layers[0].format, layers[0].product) in kinds:
                found[path] = layers
    return found


def origin_of(found: RainMap) -> str:
    """Its maker and product, as one cell of a table. Only IMERG's names tell its runs apart."""
    name = f"{found.format} ({found.product})"
    if found.format == imerg.FORMAT:
        run = _IMERG_RUN.search(Path(found.source).name)
        name = found.format + (_IMERG_RUNS[run[1]] if run else "")
    elif found.format == gsmap.FORMAT and found.product.startswith("gsmap_"):
        name = f"GSMaP_{found.product.removeprefix('gsmap_').partition('.')[0].upper()}"
    length = found.end - found.start
    name += (IN_MEANS_OF + spelled(length)) * (length > HOUR)
    return re.sub(r"[^\w ().+-]", "_", name)


def one_record(layers: Iterable[Layer], told: Told) -> list[RainMap]:
    """Their maps, oldest first. Raises InputError unless they make one series of hours."""
    layers = list(layers)
    source = layers[0].source
    with worded():
        maps = rain.rain_maps(source, layers, told)
        if told.name:
            maps = rain.one_product(source, maps, told.name)
    if long := next((each for each in maps if each.end - each.start > DAY), None):
        cause = f"a map of {spelled(long.end - long.start)} cannot be made into hours."
        raise InputError(long.source, f"{cause} Give maps of a day or less.")
    origins = {origin_of(each): each.source for each in maps}
    if len(origins) > 1:
        listed = "; ".join(f"{origin}, as in {Path(at).name}" for origin, at in origins.items())
        cause = f"these are {len(origins)} products: {listed}. Run each into an output of its own."
        raise InputError("rain grids", cause)
    _check_no_overlap(maps)
    return maps


def _check_no_overlap(maps: Sequence[RainMap]) -> None:
    """Files of different areas may share a time."""
    areas: dict[object, list[RainMap]] = {}
    for each in maps:
        areas.setdefault(each.place.key, []).append(each)
    for before, after in (pair for area in areas.values() for pair in pairwise(area)):
        if after.start < before.end:
            cause = (
                f"it has a map for {after.start:%F %R} UTC, and so has {before.source}. They may "
                "be two versions of the product: give one."
            )
            raise InputError(after.source, cause)
