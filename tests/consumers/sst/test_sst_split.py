from dataclasses import replace
from pathlib import Path

import numpy as np

from amagumo.operations import regions
from consumers.runtime import Site
from consumers.sst.consumer import SstConsumer
from consumers.sst.settings import SstSettings
from streamer.earth.grid import Bounds, Grid
from tests.support.sea import START, Bench, clear_sea, field, usual

GRID = Grid.covering(Bounds(-150, -40, -90, -32), 0.1)


def test_the_regions_of_a_split_grid_fit_an_instrument_alike():
    """It reads 0.6 K colder in the east. Fitted apart, the regions would step by 0.3 K."""
    truth, whole = usual(START, GRID), Site(GRID, Path(), regions=regions.cut(GRID, (2, 1)))
    seen = truth - np.linspace(0.7, 1.3, GRID.columns, dtype=np.float32)
    maps = []
    for site in (replace(whole, regions={}), *regions.sites_of(whole)):
        bench = Bench(GRID)
        bench._make = lambda site=site: SstConsumer(SstSettings(), site)
        bench.consumer = bench._make()
        bench.feed(field(START, truth, GRID), clear_sea(START, seen, grid=GRID)).restart()
        bench.feed(now=START, flush=True)
        maps.append([bench.values(name) for name in ("sea_surface_temperature", "analysed_sst")])
    for one, west, east in zip(*maps, strict=True):
        difference, seam = np.hstack([west, east]) - one, west.shape[1]
        assert np.abs(difference).max() < 0.1  # their sample is not the whole grid's
        assert np.abs(difference[:, seam] - difference[:, seam - 1]).max() < 0.015
