"""The hourly rain of some basins, over all of an output folder."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from consumers.floods import stored
from consumers.floods.basins import Basins
from consumers.floods.past import Array, hour_number
from consumers.floods.rain_table import COLUMNS
from consumers.floods.sites import Sites
from consumers.floods.timed_table import TimedTable
from consumers.floods.weights import Overlaps
from consumers.maps import catalogue, netcdf
from consumers.maps.product import IMPORTED_ORIGIN, IN_MEANS_OF
from streamer.clock import DAY, EPOCH, HOUR
from streamer.errors import InputError
from streamer.missing import ratio
from streamer.tables.rain import duration

_AT_ONCE = 30 * DAY  # of rain.csv


@dataclass(frozen=True)
class BasinRecord:
    name: str
    hours: NDArray[np.int64]  # their starts, as from `hour_number`; rising, with gaps
    rain: Array  # mm, (hour, basin); NaN where too little of the basin has data
    sources: frozenset[str]  # of imported rain

    def __str__(self) -> str:
        first, last = (EPOCH + int(hour) * HOUR for hour in self.hours[[0, -1]])
        source = f", from {' and '.join(sorted(self.sources))}" if self.sources else ""
        return f"{len(self.hours)} hours of {self.name}, {first:%F} to {last:%F}{source}"

    @property
    def shortest(self) -> float:
        """Hours. Imported maps of this length were spread evenly."""
        lengths = (duration(source.partition(IN_MEANS_OF)[2]) for source in self.sources)
        return max(filter(None, lengths), default=HOUR) / HOUR

    def totals(self, basin: int, span: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The last hour and the total of each run of hours that follow each other and have data."""
        known = ~np.isnan(self.rain[:, basin])
        fallen = np.r_[0, np.cumsum(self.rain[known, basin], dtype=np.float64)]
        hours = self.hours[known]
        lasts = hours[span - 1 :]
        unbroken = lasts - hours[: len(lasts)] == span - 1
        return lasts[unbroken], (fallen[span:] - fallen[: len(lasts)])[unbroken]


def read_record(
    output: Path, product: str | None, basins: Basins, min_coverage: float
) -> BasinRecord:
    """Of the run's own basins it is rain.csv, which is quicker to read and outlasts the maps."""
    table, watched = TimedTable(output / stored.RAIN, COLUMNS), stored.read_sites(output)
    first, last = table.first(), table.last()
    own = len(Sites.of(basins).shared_with(watched)) == len(basins)
    # A basin that was added later has only its last days there, and the maps have more.
    if product or not (own and first and last and _all_have_rows(output, first, basins)):
        return _from_maps(output, product or "rain", basins, min_coverage)
    hours, rain, sources = [], [], set[str]()
    for count in range((last - first) // _AT_ONCE + 1):
        start = first + count * _AT_ONCE
        rows = stored.read_rows(output / stored.RAIN, start, start + _AT_ONCE)
        times = np.unique(rows["time"])
        columns = stored.by_time_and_basin(rows, times, basins.names)
        hours.append(times.astype("datetime64[h]").astype(np.int64))
        rain.append(np.where(columns["coverage"] >= min_coverage, columns["rain_mm"], np.nan))
        sources.update(rows["source"].dropna() if "source" in rows else ())
    return BasinRecord("rain", np.concatenate(hours), np.concatenate(rain), frozenset(sources))


def _all_have_rows(output: Path, start: datetime, basins: Basins) -> bool:
    rows = stored.read_rows(output / stored.RAIN, start, start + HOUR)
    return set(basins.names) <= set(rows["basin"])


def _from_maps(output: Path, product: str, basins: Basins, min_coverage: float) -> BasinRecord:
    files: dict[datetime, list[Path]] = {}
    for entry in catalogue.entries(output, product):
        files.setdefault(entry.start, []).append(entry.path)
    overlaps = cache(partial(Overlaps, basins.shapes))
    rain = np.empty((len(files), len(basins)), np.float32)
    names: tuple[str, ...] = ()
    sources = set()
    for hour, paths in enumerate(files.values()):
        sums = np.zeros((2, len(basins)))
        for path in paths:
            header = netcdf.read(path, names)
            name, variable = next(iter(header.variables.items()))
            if variable.units != "mm/h" or header.end - header.start != HOUR:
                raise InputError(path, f"{product} is not hourly rain. Name another --product.")
            weights = overlaps(header.grid.step).on(header.grid)
            field = (header if name in names else netcdf.read(path, [name])).fields[name]
            names = (name,)  # so that each further file is opened once
            sources.add(str(header.attributes.get(IMPORTED_ORIGIN, "")))
            sums[:, weights.basins] += weights.integrate(weights.sample(field).ravel())
        rain[hour] = np.where(sums[1].round(5) >= min_coverage, ratio(*sums), np.nan)
    hours = np.array([hour_number(start) for start in files])
    return BasinRecord(product, hours, rain, frozenset(sources - {""}))
