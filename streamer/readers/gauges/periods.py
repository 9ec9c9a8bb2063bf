"""The period of each reading, in UTC."""

from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo

import numpy as np

from streamer.clock import DAY_SECONDS, EPOCH
from streamer.errors import InputError
from streamer.readers.gauges.records import GaugeOptions, Sheet
from streamer.tables import rain
from streamer.zones import zone_named

_FEWEST_GAPS = 3  # from which a station's own interval is plain
_ZONE_ADVICE = "Give --zone, such as +07:00 or Asia/Jakarta."


@dataclass(frozen=True)
class Periods:
    start: np.ndarray  # seconds since 1970
    end: np.ndarray
    assumed: str = ""  # what the user should check


def find_periods(sheet: Sheet, station: np.ndarray, options: GaugeOptions) -> Periods:
    given = sheet.times
    for index in np.flatnonzero(np.isfinite(sheet.values) & np.isnan(given.stamps)):
        raise sheet.error(int(index), "this value has no time. Fill it in, or remove the row.")
    zone = _zone(sheet, options)
    stated = np.full(len(station), np.nan) if given.lengths is None else given.lengths
    unstated = np.isnan(stated) & np.isfinite(given.stamps)
    if given.marks and not unstated.any():
        interval = timedelta(0)
    elif not options.interval and unstated.any() and _are_months(sheet):
        return _months(sheet, zone)
    else:
        interval = options.interval or _interval(sheet, station, stated)
    step = interval.total_seconds()
    lengths = np.where(unstated, step, stated)
    # A date names its day, or the last of several. Other readings are stamped when they are read.
    dated = given.at_midnight and step % DAY_SECONDS == 0
    stamp = options.stamp or given.marks or ("start" if dated else "end")
    if not step:
        stamp = given.marks or stamp
    begins = stamp == "start" and (given.marks or options.stamp)
    after = lengths if begins else step - rain.start_before(stamp, interval).total_seconds()
    if dated:  # a day is 23 or 25 hours long when the clocks change
        end = given.stamps + after
        start, end = _utc(end - lengths, given.zoned, zone), _utc(end, given.zoned, zone)
    else:
        end = _utc(given.stamps, given.zoned, zone) + after
        start = end - lengths
    if not step or (options.stamp and options.interval):
        return Periods(start, end)
    assumed = rain.assumption("", interval, stamp).removeprefix(": ")
    if zone is None and not np.all(given.zoned):
        sheet.notes.append(
            f"its {'days' if dated else 'times'} are taken as UTC. If not, give --zone."
        )
    return Periods(start, end, assumed)


def _zone(sheet: Sheet, options: GaugeOptions) -> tzinfo | None:
    name = options.zone or sheet.times.zone
    if name is None or (np.all(sheet.times.zoned) and not options.zone):
        return None
    zone = zone_named(name)
    # In a file, an abbreviation such as CST names several zones.
    if zone and (isinstance(zone, timezone) or options.zone or "/" in name):
        return zone
    if sheet.times.at_midnight and not options.zone:
        return None
    source = "--zone" if options.zone else sheet.source
    raise InputError(source, f"the time zone {name!r} is not known. {_ZONE_ADVICE}")


def _utc(stamps: np.ndarray, zoned: np.ndarray | bool, zone: tzinfo | None) -> np.ndarray:
    if zone is None:
        return stamps
    distinct, which = np.unique(np.nan_to_num(stamps), return_inverse=True)
    clocks = (EPOCH.replace(tzinfo=None) + timedelta(seconds=at) for at in distinct.tolist())
    offsets = np.array([(zone.utcoffset(at) or timedelta(0)).total_seconds() for at in clocks])
    return np.where(zoned, stamps, stamps - offsets[which])


def _are_months(sheet: Sheet) -> bool:
    stamps = np.unique(sheet.times.stamps[np.isfinite(sheet.times.stamps)]).astype("M8[s]")
    months = stamps.astype("M8[M]")
    return bool((stamps == months).all() and (np.diff(months).astype(int) == 1).any())


def _months(sheet: Sheet, zone: tzinfo | None) -> Periods:
    month = np.nan_to_num(sheet.times.stamps).astype("M8[s]").astype("M8[M]")
    month -= int(sheet.times.marks == "end")
    start, end = (
        _utc((month + step).astype("M8[s]").astype(float), sheet.times.zoned, zone)
        for step in (0, 1)
    )
    return Periods(start, end, "each value is taken to cover a calendar month.")


def _interval(sheet: Sheet, station: np.ndarray, stated: np.ndarray) -> timedelta:
    """The shortest period that the file states, or else the usual gap between a gauge's times."""
    if np.isfinite(stated).any():
        return timedelta(seconds=float(np.nanmin(stated)))
    stamps = sheet.times.stamps
    order = np.lexsort((stamps, station))
    gaps = np.diff(stamps[order])
    follows = (np.diff(station[order]) == 0) & (gaps > 0) & (station[order][1:] >= 0)
    gaps, rows = gaps[follows], order[1:][follows]
    interval = rain.usual_gap(gaps)
    if interval is None:
        advice = "Give --interval, such as 1h or 24h."
        raise InputError(sheet.source, f"one time cannot tell how long the rain fell. {advice}")
    usual = gaps == interval.total_seconds()
    if interval.total_seconds() > DAY_SECONDS and 2 * usual.sum() <= len(gaps):
        cause = "its times are too irregular to tell how long the rain fell."
        raise InputError(sheet.source, f"{cause} Give --interval, such as 24h.")
    firsts = np.flatnonzero(np.diff(station[rows], prepend=-1))
    for own, own_rows in zip(np.split(gaps, firsts[1:]), np.split(rows, firsts[1:]), strict=True):
        shortest = timedelta(seconds=own.min())
        if shortest < interval or (shortest > interval and len(own) >= _FEWEST_GAPS):
            raise sheet.error(
                int(own_rows[own.argmin()]),
                f"this reading comes {rain.spelled(shortest)} after its gauge's last, and most "
                f"come after {rain.spelled(interval)}. Give --interval, or start and end times.",
            )
    return interval
