"""Gauge tables as input of the stream: stored ones by the hour, and watched ones as they come."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from streamer.admission import Content
from streamer.arrivals import Arrivals
from streamer.bus.messages import Message
from streamer.bus.messages.gauges import GaugeReport, GaugeReports
from streamer.bus.messages.stream import Notice
from streamer.clock import EPOCH, HOUR
from streamer.errors import InputError
from streamer.gauge_settings import GaugeTableSettings
from streamer.ingest import Arrival
from streamer.readers import InputFile, Probe, foreign
from streamer.readers.gauges import GaugeOptions, Gauges, netcdf, read_apart, recognises
from streamer.replay import Plan
from streamer.screening import is_from_satellite
from streamer.tables.rain import duration

FEED = "gauges"  # the name of the first watched folder, and how the others' begin
_NETWORK, _FORMAT = "tables", "gauges"
_BLOCK = 1000  # reports in a message
_LONGEST_NAME = 60
_FLAGS = r"--(unit|interval|stamp|zone|stations|column|missing|variable)\b"

_Rows = tuple[Gauges, np.ndarray]  # some of a file's readings


def _options(settings: GaugeTableSettings) -> GaugeOptions:
    told = settings.model_dump(include=set(GaugeOptions.__dataclass_fields__))
    told["interval"] = duration(settings.interval or "")
    return GaugeOptions(**told)


def is_table(path: Path) -> bool:
    """Whether only the table reader could take it. Others, as SYNOP, need no settings."""
    try:
        file = InputFile(path)
        if netcdf.is_netcdf(file):
            return netcdf.holds_stations(file)
        return b"BUFR" not in file.head[:256] and foreign.may_be_text(file)
    except InputError:
        return False


def _moment(time: np.datetime64) -> datetime:
    return EPOCH + timedelta(seconds=int(time.astype(np.int64)))


def _stamp(time: datetime) -> np.datetime64:
    return np.datetime64((time - EPOCH) // timedelta(seconds=1), "s")


def _by_hour(gauges: Gauges, chosen: np.ndarray) -> Iterator[tuple[datetime, np.ndarray]]:
    """The chosen readings, by the end of the hour in which their period ends."""
    rows = np.flatnonzero(chosen)
    ends = (gauges.end[rows] + np.timedelta64(3599, "s")).astype("M8[h]").astype("M8[s]")
    order = np.argsort(ends, kind="stable")
    hours, firsts = np.unique(ends[order], return_index=True)
    return zip(map(_moment, hours), np.split(rows[order], firsts[1:]), strict=False)


def _messages(parts: Iterable[_Rows]) -> Iterator[GaugeReports]:
    """A name alone would not do for a station: two files may give it to two places."""
    reports = []
    for gauges, rows in parts:
        for row in rows:
            at = gauges.stations[gauges.station[row]]
            name, amount = at.name[:_LONGEST_NAME], float(gauges.amount[row])
            start, end = _moment(gauges.start[row]), _moment(gauges.end[row])
            station = f"{name} ({at.lat:.2f}, {at.lon:.2f})"
            reports.append(GaugeReport(station, at.lat, at.lon, start, end, amount, name=name))
    for first in range(0, len(reports), _BLOCK):
        yield GaugeReports(_NETWORK, tuple(reports[first : first + _BLOCK]))


def _content(
    parts: list[_Rows], notices: Iterable[Notice] = ()
) -> tuple[str, Probe, list[Message]]:
    ends = [_moment(gauges.end[rows].max()) for gauges, rows in parts]
    facts = Probe(min(ends, default=None), max(ends, default=None))
    return _FORMAT, facts, [*notices, *_messages(parts)]


def _refuse(error: InputError) -> tuple[str, Probe, list[Message]]:
    raise error


def _remarks(gauges: Gauges) -> list[str]:
    return [*gauges.notes, *gauges.assumptions]


def watched(
    path: Path, feed: str, settings: GaugeTableSettings, clock: datetime | None
) -> Content | None:
    """For a file of a live feed, if it is a gauge table.

    Its messages are cut by the hour, so that of a table which grows, the streamer drops the
    hours that it has sent.
    """
    if not (is_table(path) if feed.startswith(FEED) else recognises(path)):
        return None

    def content() -> tuple[str, Probe, list[Message]]:
        gauges = read_apart([path], _options(settings)).get(path)
        if isinstance(gauges, InputError):
            raise gauges
        if gauges is None:
            text = "a station list is used once sources.gauges.stations names it."
            listed = settings.stations and settings.stations.samefile(path)
            return _content([], [] if listed else [Notice(path.name, text)])
        ahead = gauges.start > _stamp(datetime.now(UTC))
        if ahead.all():
            raise InputError(path, "its times are in the future. Give their zone by --zone.")
        newest = min(filter(None, (_moment(gauges.end[~ahead].max()), clock)))
        recent = gauges.end > _stamp(newest - settings.lookback_hours * HOUR)
        parts = [(gauges, rows) for _, rows in _by_hour(gauges, recent & ~ahead)]
        remarks = _remarks(gauges) + ["rows in the future are left out."] * bool(ahead.any())
        notices = [Notice(FEED, _as_settings(text)) for text in remarks]
        return *_content(parts[-1:])[:2], [*notices, *(m for p in parts for m in _messages([p]))]

    def advised() -> tuple[str, Probe, list[Message]]:
        try:
            return content()
        except InputError as error:
            source = "" if str(path) in str(error.source) else f"{error.source}: "
            raise InputError(path.name, _as_settings(source + error.cause)) from error

    return advised


def _as_settings(text: str) -> str:
    """A running stream has settings in place of options."""
    return re.sub(
        _FLAGS, lambda flag: f"sources.gauges.{flag[1]}{'s' * (flag[1] == 'column')}", text
    )


def added(
    plan: Plan, tables: Sequence[Path], settings: GaugeTableSettings, listed: Arrivals | None
) -> tuple[Plan, list[Notice]]:
    """The plan with these tables' reports, and what was assumed. Raises InputError if none is read.

    A report comes at the end of its period, or when its file is `listed` as arriving. Of files
    that come together, a later name corrects an earlier. Reports of other times than the
    satellites' are left out.
    """
    read = read_apart(tables, _options(settings))
    failed = {path: each for path, each in read.items() if isinstance(each, InputError)}
    if len(failed) == len(read):
        raise next(iter(failed.values()), InputError(tables[0], "it lists stations, with no rain."))
    spans = [
        (min(f.facts.start or f.due for f in files), max(f.facts.end or f.due for f in files))
        for stretch in plan.stretches
        if (files := list(filter(is_from_satellite, stretch)))
    ]
    hours: dict[tuple[datetime, datetime], list[tuple[Path, _Rows]]] = defaultdict(list)
    remarks: dict[str, list[str]] = defaultdict(list)
    total = 0
    for path, gauges in read.items():
        if isinstance(gauges, Gauges):
            arrival = listed and listed.of(path, Probe(None))
            within = np.zeros(gauges.amount.size, bool)
            for first, last in spans:
                within |= (gauges.end > _stamp(first)) & (gauges.start <= _stamp(last))
            for end, rows in _by_hour(gauges, within):
                hours[max(end, arrival or end), end].append((path, (gauges, rows)))
            total += within.size
            for text in _remarks(gauges):
                remarks[text.removeprefix(f"{path}: ")].append(path.name)
    beside, counted = [], set[Path]()
    for (due, end), sources in sorted(hours.items()):
        paths, parts = {path for path, _ in sources}, [part for _, part in sources]
        key = f"gauges to {end:%FT%R}:{_digest(parts)}"
        new, counted = len(paths - counted), counted | paths
        beside.append(
            (due, Arrival(sources[0][0], key, content=partial(_content, parts), files=new))
        )
    refused = (
        Arrival(path, f"gauges:{path}", content=partial(_refuse, error))
        for path, error in failed.items()
    )
    used = sum(rows.size for sources in hours.values() for _, (_, rows) in sources)
    notices = [
        Notice(names[0] + f" and {len(names) - 1:,} more" * (len(names) > 1), text)
        for text, names in remarks.items()
    ]
    if used < total:
        text = f"{total - used:,} of {total:,} reports are of other times than the rain maps."
        notices.insert(0, Notice(FEED, text))
    return replace(plan, untimed=(*plan.untimed, *refused), beside=tuple(beside)), notices


def _digest(parts: list[_Rows]) -> str:
    """Of the readings themselves, so that a table which has grown sends only what is new."""
    total = hashlib.sha256()
    for gauges, rows in parts:
        total.update(repr([gauges.stations[n] for n in gauges.station[rows]]).encode())
        for values in gauges.start, gauges.end, gauges.amount:
            total.update(values[rows].tobytes())
    return total.hexdigest()[:24]
