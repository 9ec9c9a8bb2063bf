"""Rain thresholds by duration and severity: the defaults, and what overrides them."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from consumers.floods import threshold_fields
from streamer.bus.messages.floods import DURATIONS, SEVERITIES
from streamer.clock import HOUR
from streamer.errors import InputError
from streamer.readers.gauges.headers import words
from streamer.tables import Table, numbers, rain, read_table
from streamer.tables.encoding import shown
from streamer.tables.layout import column_key

log = logging.getLogger(__name__)

Limits = NDArray[np.float64]  # mm, (..., duration, severity); NaN where nothing is stated

TABLE_FORMAT = 1
EVERY_BASIN = "*"
LEAST_MM, MOST_MM = 0.1, 100_000

# mm over one cell of the rain map. Round numbers that grow about as duration^0.44, a usual slope
# for a depth-duration curve. They are a starting point, and were fitted to no record of floods.
DEFAULTS = np.array(
    [
        [20, 35, 50],
        [35, 60, 90],
        [50, 80, 120],
        [65, 105, 160],
        [80, 130, 200],
        [110, 180, 270],
        [130, 210, 320],
    ],
    np.float64,
)

LEAST_FACTOR = 0.5  # of a threshold, however wet the ground
CELL_KM2 = 120  # 0.1° a side, in the tropics

_OTHER_COLUMNS = ("basin", "name", "hours", "duration", "format", "wettotals", "origin")
_NOT_LOOKED_UP = ("#n/a", "#nv")  # a spreadsheet's way to say that a basin has no value
_NAMING = "Name a threshold like severe_24h, or sev_24h in a shapefile."
_DURATION_LIST = ", ".join(map(str, DURATIONS))


def areal_reduction(area_km2: NDArray[np.float64]) -> NDArray[np.float64]:
    """An area's heavy rain over that of a point which is as rare, by (area, duration).

    Koutsoyiannis and Xanthopoulos's formula for the factors of the UK Flood Studies Report.
    """
    area = area_km2[:, None]
    loss = 0.048 * area ** (0.36 - 0.01 * np.log(area)) / np.array(DURATIONS) ** 0.35
    return np.maximum(1 - loss, 0.25)


def defaults(area_km2: NDArray[np.float64]) -> Limits:
    """Lower for a larger basin, since no storm is at its heaviest over all of one at once."""
    reduced = areal_reduction(np.r_[CELL_KM2, np.maximum(area_km2, CELL_KM2)])
    return np.round(DEFAULTS * (reduced[1:] / reduced[0])[..., None])


def wetness_factor(limits: NDArray, wetness: NDArray, share: float) -> NDArray[np.float32]:
    """What wet ground leaves of each threshold, as (basin, duration). Our own rule.

    `wetness` is the antecedent precipitation index before each duration began, in mm. The
    moderate threshold for 72 hours falls by `share` of it, and the others in proportion.
    """
    lost = share * np.nan_to_num(wetness) / limits[:, -1:, 0]
    return np.maximum(1 - lost, LEAST_FACTOR).astype(np.float32)


def from_attributes(
    attributes: Mapping[str, Sequence[object]], names: Sequence[str], path: Path
) -> Limits:
    """Thresholds in fields such as `severe_24h`. A 0 states nothing: shapefiles use it for null."""
    stated = np.full((len(names), *DEFAULTS.shape), np.nan)
    unread = []
    for field, values in attributes.items():
        meant = threshold_fields.parse(field)
        if meant is None or meant.hours is None:
            unread += [field] * threshold_fields.is_threshold(field)
            continue
        if meant.hours not in DURATIONS:
            raise InputError(path, f"field {field}: the duration must be one of {_DURATION_LIST}.")
        own = stated[:, DURATIONS.index(int(meant.hours)), meant.severity]
        for basin, value in enumerate(values):
            depth = _depth(value, meant.to_mm)
            if depth is None:
                cause = f"{field} is {value!r}. Give a depth in mm, such as 80, or leave it empty."
                raise InputError(path, f'basin "{names[basin]}": {cause}')
            if abs(own[basin] - depth) > 0:
                cause = f"{field} and another field state the same threshold differently."
                raise InputError(path, f'basin "{names[basin]}": {cause}')
            own[basin] = np.fmax(own[basin], depth)
    if unread:
        log.warning("%s: not read as thresholds: %s. %s", path, ", ".join(unread), _NAMING)
    for basin in np.flatnonzero(_out_of_order(stated).any(axis=-1)).tolist():
        raise InputError(path, f'basin "{names[basin]}": its thresholds must rise with severity.')
    return stated


def _depth(value: object, to_mm: float) -> float | None:
    """NaN for no value, and None for one that makes no sense."""
    if value is None or numbers.is_missing(str(value)):
        return np.nan
    text = numbers.tidy(str(value)).removesuffix("mm")
    found = {float(value)} if isinstance(value, int | float) else {*numbers.readings(text).values()}
    if len(found) != 1:
        return None
    depth = found.pop()
    if depth == 0 or depth in numbers.MISSING_CODES:
        return np.nan
    return depth * to_mm if LEAST_MM <= depth * to_mm <= MOST_MM else None


def read_overrides(path: Path) -> dict[str, Limits]:
    """A table of basin, hours, moderate, severe and extreme, or with columns like severe_24h."""
    table = read_table(path, expect=("basin", "name", "hours", *SEVERITIES))
    for newer in np.flatnonzero(table.numbers("format", default=TABLE_FORMAT) > TABLE_FORMAT):
        cause = f"this release reads format {TABLE_FORMAT} only. Upgrade, or fit the table again."
        raise table.error(int(newer), cause)
    names, stated = table.texts("basin", "name"), _by_row(table)
    overrides: dict[str, Limits] = {}
    for row, name in enumerate(names):
        if not name:
            raise table.error(row, f"the basin is empty. Name one, or write {EVERY_BASIN} for all.")
        if _out_of_order(stated[row]).any():
            raise table.error(row, "thresholds must rise from moderate to extreme.")
        limits = overrides.setdefault(name, np.full(DEFAULTS.shape, np.nan))
        for place in np.flatnonzero(np.isfinite(stated[row]).any(axis=-1)).tolist():
            earlier, depths = limits[place], stated[row, place]
            if not (np.isnan(earlier).all() or np.array_equal(earlier, depths, equal_nan=True)):
                cause = f'"{name}" already has other thresholds for {DURATIONS[place]} h.'
                raise table.error(row, cause)
            earlier[:] = depths
    return overrides


def _by_row(table: Table) -> Limits:
    """What each row states. A column that is not read is named in a warning."""
    fields = {n: f for n, name in enumerate(table.columns) if (f := threshold_fields.parse(name))}
    if not fields:
        cause = f"needs a column of mm for one of {', '.join(SEVERITIES)}."
        raise InputError(table.source, f"{cause} It has {', '.join(map(shown, table.columns))}.")
    others = (name for n, name in enumerate(table.columns) if name and n not in fields)
    if unread := [shown(name) for name in others if column_key(name) not in _OTHER_COLUMNS]:
        log.warning("%s: these columns are not read: %s", table.source, ", ".join(unread))
    stated, rows = np.full((len(table), *DEFAULTS.shape), np.nan), np.arange(len(table))
    for column, field in fields.items():
        hours = [field.hours] * len(table) if field.hours else _hours(table)
        for row in np.flatnonzero(~np.isin(hours, DURATIONS)):
            raise table.error(int(row), f"hours must be one of {_DURATION_LIST}.")
        place = rows, np.searchsorted(DURATIONS, hours), field.severity
        cells = [numbers.tidy(cell).removesuffix("mm") for cell in table.cells(column)]
        for line, cell in enumerate(cells):
            if cell.startswith("#") and cell not in _NOT_LOOKED_UP:
                raise table.bad_cell(line, column, "is a spreadsheet's error. Correct it.")
        depths = table.parse_numbers(column, cells)
        depths = np.where(np.isin(depths, numbers.MISSING_CODES), np.nan, depths * field.to_mm)
        for row in np.flatnonzero((depths < LEAST_MM) | (depths > MOST_MM)):
            cause = f"is outside {LEAST_MM} to {MOST_MM} mm. Correct it, or leave the cell empty."
            raise table.bad_cell(int(row), column, cause)
        for row in np.flatnonzero(np.abs(stated[place] - depths) > 0):
            raise table.bad_cell(int(row), column, "differs from another column for the same.")
        stated[place] = np.fmax(stated[place], depths)
    return stated


def _hours(table: Table) -> list[float]:
    """From cells such as 24, 24h and "1 day"; NaN where there is no duration."""
    unit = rain.duration(table.unit("hours", "duration")) or HOUR
    hours = []
    for cell in table.texts("hours", "duration"):
        length, count = rain.duration(cell), numbers.readings(cell.replace(",", ".")).get(".")
        hours.append(length / HOUR if length else (count or np.nan) * (unit / HOUR))
    return hours


def combine(
    names: Sequence[str],
    usual: Limits,
    attributes: Limits,
    table: Mapping[str, Limits],
    source: Path,
) -> NDArray[np.float32]:
    """The usual ones, overridden by the table's * rows, then attributes, then its named rows."""
    nothing, table = np.full(DEFAULTS.shape, np.nan), _respelled(table, names)
    if unknown := sorted(set(table) - {EVERY_BASIN, *names}):
        listed = ", ".join(f'"{name}"' for name in unknown[:10])
        if len(unknown) == len(table):
            cause = (
                f'names none of the basins being watched, such as "{names[0]}". It has {listed}.'
            )
            raise InputError(source, cause)
        log.warning("%s: %d of its basins are not being watched: %s", source, len(unknown), listed)
    limits = _override(_override(usual, table.get(EVERY_BASIN, nothing)), attributes)
    named = np.stack([table.get(name, nothing) for name in names])
    return _override(limits, named).astype(np.float32)


def _respelled(table: Mapping[str, Limits], names: Sequence[str]) -> Mapping[str, Limits]:
    """A name that differs from one basin's in case, accents or punctuation alone is that basin."""
    unknown = table.keys() - {EVERY_BASIN, *names}
    alike = defaultdict(list)
    for name in names if unknown else ():
        alike[tuple(words(name))].append(name)
    found = dict(table)
    for name in sorted(unknown):
        meant = alike[tuple(words(name))]
        if len(meant) == 1 and meant[0] not in found:
            found[meant[0]] = found.pop(name)
    return found


def _override(inherited: Limits, stated: Limits) -> Limits:
    """An inherited threshold that a stated one passes moves with it, keeping their ratio."""
    limits = np.where(np.isnan(stated), inherited, stated)
    for pairs, passed in (((1, 0), (2, 1)), np.less_equal), (((1, 2), (0, 1)), np.greater_equal):
        for this, other in pairs:
            moves = np.isnan(stated[..., this]) & passed(limits[..., this], limits[..., other])
            ratio = inherited[..., this] / inherited[..., other]
            limits[..., this] = np.where(moves, limits[..., other] * ratio, limits[..., this])
    # Between two stated ones that are close together, there may be no room for the ratio.
    squeezed = limits[..., 1] < limits[..., 0]
    limits[..., 1] = np.where(squeezed, np.sqrt(limits[..., 0] * limits[..., 2]), limits[..., 1])
    return limits


def _out_of_order(stated: Limits) -> NDArray[np.bool_]:
    return np.asarray((stated < np.fmax.accumulate(stated, axis=-1)).any(axis=-1))
