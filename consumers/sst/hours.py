"""One hour's input, and the work on it that is kept until something it rests on changes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from consumers.maps.product import ProductMap
from consumers.maps.publisher import digest
from consumers.sst import composite, products
from consumers.sst.analysis import Observed
from consumers.sst.daily import Sums
from consumers.sst.imager import BestViews
from consumers.sst.matchups import Matchups
from consumers.sst.model import Model
from consumers.sst.references import References
from consumers.sst.seas import Seas
from consumers.sst.settings import SstSettings
from consumers.sst.sounder import Swath
from consumers.sst.views import Instrument, Views
from streamer.bus.messages.sst import SounderScans
from streamer.clock import HOUR
from streamer.earth.grid import Grid

_MOST_STRIPS = 64  # are held apart before they are merged


@dataclass(frozen=True)
class Watch:
    """What one instrument saw in one hour."""

    instrument: Instrument
    scans: dict[bytes, SounderScans] = field(default_factory=dict)  # by digest
    strips: tuple[BestViews, ...] = ()

    def views(self, grid: Grid, start: datetime) -> Views:
        if self.instrument.sounder:
            return Swath.of(self.scans.values()).clear_views()
        return BestViews.merged(list(self.strips)).views(grid, start)

    def touches(self, grid: Grid) -> bool:
        spots = (grid.locate(block.latitude, block.longitude)[2] for block in self.scans.values())
        return bool(self.strips) or any(inside.any() for inside in spots)


class SeaHour:
    def __init__(
        self,
        start: datetime,
        grid: Grid,
        watches: tuple[Watch, ...] = (),
        sample: "SeaHour | None" = None,
    ) -> None:
        """All regions of a split grid fit on one `sample` of the whole, so that they fit alike."""
        self.start, self._grid, self._sample = start, grid, sample
        self._watches = {watch.instrument: watch for watch in watches}
        self._changes = 0
        self._matched: tuple[object, dict[Instrument, Matchups]] = None, {}
        self._composed: object = None
        self.observed: list[Observed] = []  # departures from the first guess, by `compose`
        self.sums: list[Sums] = []  # of its map, likewise

    @property
    def sample(self) -> "SeaHour":
        return self._sample or self

    @property
    def watches(self) -> tuple[Watch, ...]:
        return tuple(self._watches[instrument] for instrument in sorted(self._watches))

    def add(self, instrument: Instrument, seen: SounderScans | BestViews) -> None:
        watch = self._watches.get(instrument, Watch(instrument))
        if isinstance(seen, SounderScans):
            watch = replace(watch, scans=watch.scans | {digest(seen): seen})
        elif len(watch.strips) < _MOST_STRIPS:
            watch = replace(watch, strips=(*watch.strips, seen))
        else:
            watch = replace(watch, strips=(BestViews.merged([*watch.strips, seen]),))
        self._watches[instrument] = watch
        self._changes += 1

    def inputs(self, references: References) -> tuple[int, tuple[bytes, ...], tuple[bytes, ...]]:
        """Changes whenever anything that this hour's work rests on does."""
        reports = references.reports_at(self.start, self.start + HOUR)
        return self._changes, references.fields_at(self.start), reports

    def _views(self, watch: Watch) -> Views:
        if len(watch.strips) > 1:
            watch = replace(watch, strips=(BestViews.merged(list(watch.strips)),))
            self._watches[watch.instrument] = watch
        return watch.views(self._grid, self.start)

    def matchups(self, references: References, capacity: int) -> dict[Instrument, Matchups]:
        inputs = self.inputs(references)
        if self._matched[0] != inputs:
            period = self.start, self.start + HOUR
            found = {
                w.instrument: references.match(w.instrument, self._views(w), *period).freshest(
                    capacity
                )
                for w in (self.watches if inputs[1] or inputs[2] else ())
            }
            self._matched = inputs, found
        return self._matched[1]

    def compose(
        self,
        models: Mapping[Instrument, Model],
        references: References,
        seas: Seas,
        settings: SstSettings,
    ) -> ProductMap | None:
        """The hour's map; None if it is as it was, or if nothing was seen of the region."""
        watches = [watch for watch in self.watches if watch.touches(self._grid)]
        used = [models[watch.instrument] for watch in watches]
        inputs = self.inputs(references)[:2], digest(used)
        if not watches or inputs == self._composed:
            return None
        parts = []
        for watch, model in zip(watches, used, strict=True):
            views = self._views(watch)
            guess, _ = references.guess(self.start, views.latitude, views.longitude)
            parts.append(
                composite.retrieve(watch.instrument, views, model, guess, self._grid, settings)
            )
        retrieved = composite.Retrieved.joined(parts)
        row, column = np.divmod(retrieved.cell, self._grid.columns)
        cell = seas.locate(self._grid.lat[row], self._grid.lon[column])
        departures = Observed(cell, retrieved.anomaly, retrieved.error**2, retrieved.time)
        self.observed, self._composed = [departures[cell >= 0].pooled()], inputs
        best = composite.best_in_each_cell(retrieved)
        self.sums = [Sums.of_hour(best)] if len(best) else []
        return products.hourly_map(
            self.start,
            self._grid,
            best,
            {watch.instrument: model for watch, model in zip(watches, used, strict=True)},
            references.sources(self.start),
        )
