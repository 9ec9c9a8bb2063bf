"""Fits the ensemble's table on folders of infrared and IMERG."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from amagumo.fitting.ensemble.fit import fit_parameters, trials
from amagumo.fitting.ensemble.records import Boxes, Record
from amagumo.fitting.held_out import Scores, fit_and_score
from amagumo.fitting.rain.cases import Case
from amagumo.fitting.rain.folders import read_case
from amagumo.fitting.rain.orbits import FULL, OPEN, overpasses
from consumers.ensemble import chances
from consumers.ensemble.table import KIND, Parameters
from consumers.rain.science.filter import RainFilter, load_table
from streamer.fitted import Fitted

EVERY = 3  # hours between the issues that are fitted on; nearer ones tell much the same
SEED = 41


def records_of(case: Case, rain_table: Fitted) -> list[Record]:
    """With two satellites, and with eight."""
    rain_filter, boxes = RainFilter(case.grid, table=rain_table), Boxes.over(case.grid)
    feeds = (overpasses(case, satellites, SEED) for satellites in (OPEN, FULL))
    return [Record.of(rain_filter, case, feed, boxes, EVERY) for feed in feeds]


def skill(records: Sequence[Record], parameters: Parameters) -> dict[str, float]:
    """Over every size, duration, severity and hour ahead, against each one's own frequency."""
    sums = np.zeros(4)
    for record in records:
        by_hours: dict[int | None, np.ndarray] = {}
        for hours, near, outcome in trials(record, parameters):
            said = np.where(
                np.isnan(outcome), np.nan, chances.calibrated(near, parameters.calibration)
            )
            terms = np.nansum([np.square(said - outcome), said, outcome, outcome >= 0], axis=-1)
            by_hours[hours] = by_hours.get(hours, 0) + terms
        for error, said, events, count in by_hours.values():
            variance = events * (1 - events / np.maximum(count, 1))
            sums += error.sum(), variance.sum(), said.sum(), events.sum()
    error, variance, said, events = np.maximum(sums, 1e-9).tolist()
    found = {"brier_skill": 1 - error / variance, "chances_over_events": said / events}
    return {name: round(value, 3) for name, value in found.items()}


def table_of(records: Sequence[Record], parameters: Parameters) -> Fitted:
    names = list(dict.fromkeys(record.name for record in records))
    origin = (
        f"Fitted on the IMERG of {' and '.join(names)}, against first issues from real infrared "
        "and from overpasses simulated from that IMERG"
    )
    rebuild = f"amagumo fit ensemble {' '.join(names)} --output ensemble.json"
    return Fitted(KIND, origin, rebuild, parameters.values())


def fit_folders(folders: Sequence[Path], output: Path, rain: Path | None, score: bool) -> None:
    rain_table = load_table(rain)

    def read(folder: Path) -> list[Record]:
        print(f"Replaying {folder.name}", flush=True)
        return records_of(read_case(folder), rain_table)

    def fit(cases: Sequence[list[Record]]) -> Fitted:
        every = list(chain(*cases))
        return table_of(every, fit_parameters(every))

    def held_out(own: list[Record], others: Sequence[list[Record]]) -> Scores:
        return skill(own, fit_parameters(list(chain(*others))))

    fit_and_score(folders, output, read, fit, held_out if score else None)
