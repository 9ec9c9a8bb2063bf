"""The twelve-hour cycle: refit if due, map each hour, analyse, and hand the state on."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from consumers.maps.product import ProductMap
from consumers.sst import analysis, products
from consumers.sst.analysis import Field, Observed
from consumers.sst.calibration import Calibration, calibrate
from consumers.sst.daily import Day
from consumers.sst.hours import SeaHour
from consumers.sst.matchups import Basis
from consumers.sst.model import Model, starting_model
from consumers.sst.pentads import CYCLE, PentadSum
from consumers.sst.references import UNDER_ICE, References, normal
from consumers.sst.seas import Seas
from consumers.sst.settings import SstSettings
from consumers.sst.views import Instrument
from streamer.clock import DAY
from streamer.earth.grid import Grid

# K, assumed: the error of a first guess from a climatology, and from another analysis.
CLIMATOLOGY_ERROR, ANALYSIS_ERROR = 1.2, 0.7


@dataclass(frozen=True)
class Analysed:
    start: datetime  # of its cycle
    grid: Grid
    field: Field
    pentad: PentadSum
    origins: dict[str, str]  # of each instrument's newest coefficients
    default: bool  # the newest observations came from default coefficients


@dataclass(frozen=True)
class Carried:
    """What one cycle hands to the next."""

    calibrations: dict[str, Calibration] = field(default_factory=dict)  # by instrument
    analysed: Analysed | None = None
    day: Day | None = None


@dataclass(frozen=True)
class Cycler:
    settings: SstSettings
    given: Mapping[Instrument, Model]
    references: References
    seas: Seas
    grid: Grid  # of the hourly maps

    def run(
        self, start: datetime, hours: Sequence[SeaHour], last: Carried, *, analyse: bool
    ) -> Generator[ProductMap, None, Carried]:
        """Yields the hours' maps that have changed, then the day so far, and the analysis."""
        calibrations, models = dict(last.calibrations), {}
        samples = [hour.sample for hour in hours]
        for instrument in sorted(
            {w.instrument for each in (*hours, *samples) for w in each.watches}
        ):
            models[instrument] = model = starting_model(instrument, self.given)
            if not self.settings.refit:
                continue
            found = [hour.matchups(self.references, self.settings.matchups) for hour in samples]
            fresh = [each[instrument] for each in found if instrument in each]
            earlier = calibrations.pop(str(instrument), None)
            if now := calibrate(instrument, earlier, fresh, start, model, self.settings):
                calibrations[str(instrument)], models[instrument] = now, now.model or model
        for hour in hours:
            if whole := hour.compose(models, self.references, self.seas, self.settings):
                yield whole
        observed = [part for hour in hours for part in hour.observed]
        if not (analyse and (observed or last.analysed)):
            return Carried(calibrations, last.analysed, last.day)
        origins = {str(instrument): model.origin for instrument, model in models.items()}
        sums = [part for hour in hours for part in hour.sums]
        if day := Day.adding(last.day, start, self.grid, sums, origins):
            yield products.daily_map(day, self.references.sources(start))
        analysed, whole = self._analyse(start, observed, models, last.analysed)
        yield whole
        return Carried(calibrations, analysed, day)

    def _analyse(
        self,
        start: datetime,
        departures: list[Observed],
        models: Mapping[Instrument, Model],
        last: Analysed | None,
    ) -> tuple[Analysed, ProductMap]:
        seas, settings, middle = self.seas, self.settings, start + CYCLE / 2
        last = last if last and last.grid == seas.grid else None
        guess, basis = self.references.guess(middle, seas.lat, seas.lon)
        error = np.where(basis == Basis.ANALYSIS, ANALYSIS_ERROR, CLIMATOLOGY_ERROR)
        state = Field(guess, np.square(error, dtype=np.float32), np.full(guess.size, np.nan))
        if last:
            then, now = (normal(t, seas.lat, seas.lon) for t in (last.start + CYCLE / 2, middle))
            days = (start - last.start) / DAY
            state = analysis.forecast(last.field, days, now - then, state)

        taken = np.zeros(0, bool)
        if departures:
            # Departures are pooled, since the clear part of a cell may be its warm side.
            pooled = Observed.joined(departures).pooled()
            observed = replace(pooled, sst=pooled.sst + guess[pooled.cell])
            state, taken = analysis.update(
                state, seas.lat, seas.lon, observed, settings.gate, widen=settings.widen_gate
            )
        state = replace(state, sst=np.maximum(state.sst, np.float32(UNDER_ICE)))

        origins = (last.origins if last else {}) | {str(i): m.origin for i, m in models.items()}
        default = bool(last and last.default)
        if taken.any():
            default = any(model.default for model in models.values())
        pentad = PentadSum.adding(last.pentad if last else None, start, state)
        attributes = products.origin_attributes(origins, self.references.sources(middle))
        whole = products.analysis_map(start, seas, state, taken, attributes, default=default)
        return Analysed(start, seas.grid, state, pentad, origins, default), whole

    def five_day_map(self, analysed: Analysed) -> ProductMap:
        sources = self.references.sources(analysed.start + CYCLE / 2)
        attributes = products.origin_attributes(analysed.origins, sources)
        return products.five_day_map(
            analysed.pentad, self.seas, attributes, default=analysed.default
        )
