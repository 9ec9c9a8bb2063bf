"""Which basins the map of each region covers."""

from collections.abc import Iterator, Mapping
from datetime import datetime

import numpy as np

from consumers.floods.basins import Basins
from consumers.floods.history import History
from consumers.floods.past import COVERAGE, Mask
from consumers.floods.sums import Sums
from streamer.bus.messages.products import ProductComplete
from streamer.bus.messages.stream import Notice
from streamer.clock import HOUR
from streamer.earth.grid import Grid


class Regions:
    def __init__(self, basins: Basins, sums: Sums, expected: Mapping[str, Grid]) -> None:
        self._basins, self._sums, self._expected = basins, sums, expected
        self.grids: dict[str, Grid] = {}  # of those whose maps have come

    def due(self, history: History, start: datetime) -> Mask:
        """All basins but those in a region whose map of this hour should be on its way."""
        arrived, before = history.regions(start), history.regions(start - HOUR)
        due = np.full(len(self._basins), bool(before) or "" in arrived)
        for region in arrived.keys() & self.grids.keys():
            due[self._sums.weights(self.grids[region]).basins] = True
        for region in () if before else self._expected.keys() - arrived.keys():
            due[self._sums.weights(self._expected[region]).basins] = False
        for region in before.keys() - arrived.keys():
            if region in self.grids:
                due[self._sums.weights(self.grids[region]).basins] = False
            else:  # it is known from the archive alone
                due[before[region][COVERAGE] > 0] = False
        return due

    def note(self, header: ProductComplete) -> Iterator[Notice]:
        """Remember a map's grid, and name the basins that a new one leaves out."""
        is_new = self.grids.get(header.region) != header.grid
        self.grids[header.region] = header.grid
        if is_new and not header.region:
            inside = self._sums.weights(header.grid).basins
            if outside := np.setdiff1d(np.arange(len(self._basins)), inside).tolist():
                names = ", ".join(f'"{self._basins.names[index]}"' for index in outside[:5])
                text = f"{len(outside)} of {len(self._basins)} basins lie outside the rain map"
                yield Notice("floods", f"{text}: {names}{', …' * (len(outside) > 5)}")
