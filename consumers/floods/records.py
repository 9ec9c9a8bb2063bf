"""The basins' past as the archive and rain.csv record it, for hours that the history lacks."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from consumers.floods.history import LONGEST, History
from consumers.floods.past import (
    AGE,
    AGE_COVERAGE,
    COVERAGE,
    ERROR,
    ERROR_COVERAGE,
    RAIN,
    ROWS,
    WETNESS_MEMORY,
    Antecedent,
    Array,
    BasinHour,
    Hours,
    Mask,
    drained,
    hour_number,
)
from consumers.floods.rain_table import RainTable, Row
from consumers.floods.sums import Sums
from consumers.maps.archived import archived_hours
from consumers.maps.assembler import TiledMap
from consumers.maps.product import IMPORTED_ORIGIN, ProductMap, is_reprocessed
from streamer.bus.messages.products import ProductComplete
from streamer.clock import HOUR
from streamer.missing import ratio


class Records:
    def __init__(
        self, output: Path, product: str, sums: Sums, table: RainTable, basins: int
    ) -> None:
        self._output, self._product, self._sums, self._table = output, product, sums, table
        self._dry = np.zeros(basins, np.float32)
        self._searched: set[datetime] = set()  # in vain, for the last map

    def recall(self, history: History, header: ProductComplete) -> None:
        """Give the history what it lacks of the hours that share a total with this map's."""
        start, latest = header.start, history.latest
        # Later hours exist already only if this one is a revision, or comes out of order.
        overtaken = header.revision > 0 or (latest is not None and start < latest)
        # If an earlier issue was seen, so were they. The archive may hold some that are to come.
        unseen = header.revision > 0 and start not in history
        end = min(start + LONGEST, max(header.issued if unseen else start, latest or start))
        absent = {time for time in _hours(start - LONGEST, end) if time not in history}
        found = {}
        for time in absent - self._searched:
            if hour := self._hour(time, None if overtaken else header.issued):
                found[time] = hour
        self._searched = absent - found.keys()
        first, antecedent = min([start, *found]), None
        before = history.before(first)
        if first not in history and (before is None or before + HOUR < first == start - LONGEST):
            antecedent = self._antecedent(history, first, np.ones(len(self._dry), bool))
        history.recall(found, antecedent)
        if antecedent and latest is None:
            history.begin(np.minimum(antecedent.began, self._began(start)))

    def catch_up(self, history: History) -> None:
        """Take rain.csv's word for the hours held, after a gap or a filling from the archive."""
        tabled = {start: self._as_tabled(start, history.regions(start)) for start in history.starts}
        history.restate({start: hour for start, hour in tabled.items() if hour})

    def adopt(self, history: History) -> None:
        """After a reprocessing: take its maps for the hours held, and its wetness before them."""
        archived = {start: self._archived(start, None) for start in history.starts}
        hours = {start: hour for start, hour in archived.items() if hour and hour.map_revisions}
        everywhere = np.ones(len(self._dry), bool)
        history.adopt(hours, self._antecedent(history, history.starts[0], everywhere))
        for start in filter(history.is_revisable, hours):
            self._add_nowcast(history, start)

    def append(self, history: History, start: datetime, *, afresh: bool) -> bool:
        """Give the history this hour, if it is recorded. `afresh`, its map outranks rain.csv."""
        hour = (afresh and self._archived(start, None)) or self._hour(start, None)
        if not hour:
            return False
        if history.latest is None:
            earlier = {t: h for t in _hours(start - LONGEST, start) if (h := self._hour(t, None))}
            antecedent = self._antecedent(history, start - LONGEST, np.ones(len(self._dry), bool))
            history.recall(earlier, antecedent)
            history.begin(np.minimum(antecedent.began, self._began(start)))
        history.recall({start: hour}, None)
        self._add_nowcast(history, start)
        return True

    def _add_nowcast(self, history: History, after: datetime) -> None:
        start = after + HOUR
        for each in archived_hours(self._output, self._sums.nowcast, start, start + HOUR):
            hours, main = (each.end - start) // HOUR, next(iter(each.fields))
            mean = {main: each.fields[main].mean(axis=0)}
            sums = self._sums.of_nowcast([(each.grid, mean)], hours)
            history.add_nowcast(after, each.region, sums, hours)

    def fill(self, history: History, added: Mask) -> None:
        """Give basins that were added all the hours that the history holds, and their wetness."""
        starts = history.starts
        found = {start: hour for start in starts if (hour := self._archived(start, None))}
        history.fill(added, found, self._antecedent(history, starts[0], added))

    def completed(self, part: TiledMap) -> Array | None:
        """The sums of a revision whose other tiles are not held; None unless they are archived."""
        header = part.header
        for earlier in self._maps(header.start):
            if (earlier.region, earlier.grid) == (header.region, header.grid):
                for tile in part.tiles:
                    for name in tile.fields.keys() & earlier.fields.keys():
                        header.grid.paste(
                            earlier.fields[name], tile.grid, tile.fields[name].unpack()
                        )
                return self._sums.of_hour([(header.grid, earlier.fields)], header.variables)
        return None

    def _maps(self, start: datetime) -> Iterator[ProductMap]:
        return archived_hours(
            self._output, self._product, start, start + HOUR, names=self._sums.fields
        )

    def _hour(self, start: datetime, now: datetime | None) -> BasinHour | None:
        """From the archive, or from rain.csv once the map has been pruned."""
        hour = self._archived(start, now)
        if hour and not hour.regions:
            return None
        if hour and hour.map_revisions:  # it was reprocessed
            return hour
        return self._as_tabled(start, hour.regions if hour else {}) or hour

    def _as_tabled(self, start: datetime, regions: dict[str, Array]) -> BasinHour | None:
        """The hour with the rain that rain.csv states; None if it has that already.

        Either may have missed a revision. Totals and alerts must agree with what was published.
        """
        rows = self._table.rows(start)
        sums = np.zeros((ROWS, len(rows)), np.float32)
        held, stated = sum(regions.values(), sums), _column(rows, "rain_mm")
        alike = np.isclose(ratio(held[RAIN], held[COVERAGE]), stated, rtol=1e-4, atol=1e-4)
        differs = np.isfinite(stated) & ~alike
        if not (differs.any() if regions else any(rows)):
            return None
        for value, share, column in (
            (RAIN, COVERAGE, "rain_mm"),
            (ERROR, ERROR_COVERAGE, "error_mm"),
            (AGE, AGE_COVERAGE, "overpass_age_hours"),
        ):
            means = _column(rows, column)
            sums[share] = np.where(np.isnan(means), 0, _column(rows, "coverage"))
            sums[value] = np.nan_to_num(means) * sums[share]
        regions, revision = {"": np.where(differs, sums, held)}, self._table.revision(start)
        source = next((row["source"] for row in rows if row), "")
        return BasinHour(regions, self._dry, revision, source=source)

    def _archived(self, start: datetime, now: datetime | None) -> BasinHour | None:
        """The archive may be ahead of this service, so a map first issued after `now` is left."""
        maps = list(self._maps(start))
        if not maps:
            return None
        maps = [m for m in maps if m.revision or not (now and m.issued and m.issued > now)]
        regions = {m.region: self._sums.of_hour([(m.grid, m.fields)], m.variables) for m in maps}
        reprocessed = {m.region: m.revision for m in maps if is_reprocessed(m)}
        source = str(maps[0].attributes.get(IMPORTED_ORIGIN, "")) if maps else ""
        return BasinHour(regions, self._dry, self._table.revision(start), reprocessed, source)

    def _antecedent(self, history: History, first: datetime, wanted: Mask) -> Antecedent:
        """The wetness in the hour before `first`: from rain.csv's last, and the archive's rain."""
        last, oldest = first - HOUR, first - WETNESS_MEMORY
        tabled = self._table.before(first) or last
        stated = _column(self._table.rows(tabled), "wetness_mm")
        known = np.isfinite(stated)
        wetness = drained(np.nan_to_num(stated), last - tabled)
        began = np.where(known, self._began(first), hour_number(first))
        for start in _hours(max(oldest, tabled + HOUR) if known[wanted].all() else oldest, first):
            if hour := self._archived(start, None):
                lacking = ~known | (start > tabled)
                wetness += lacking * drained(history.depth(hour), last - start)
                began = np.where(known, began, np.minimum(began, hour_number(start)))
        return Antecedent(last, wetness, began)

    def _began(self, first: datetime) -> Hours:
        """The latest that each basin's record can have begun, by its last row before `first`."""
        tabled = self._table.before(first) or first
        since = {
            "true": tabled,
            "false": tabled - WETNESS_MEMORY,
            "": self._table.first() or tabled,  # a row from before there was a flag
        }
        rows = self._table.rows(tabled)
        times = (since[row["wetness_partial"].lower()] if row else first for row in rows)
        return np.array([hour_number(time) for time in times])


def _hours(first: datetime, end: datetime) -> list[datetime]:
    return [first + count * HOUR for count in range(-((first - end) // HOUR))]


def _column(rows: list[Row | None], name: str) -> Array:
    return np.array([float(row[name]) if row and row[name] else np.nan for row in rows], np.float32)
