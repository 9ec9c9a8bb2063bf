"""A sensor's stated response and footprint, on simulated cloud."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from consumers.rain.science.filter import RainFilter
from consumers.rain.science.relation import error_scale
from consumers.rain.science.response import Background
from consumers.rain.science.scales import Mesh, shrink
from streamer.bus.messages.gridded import Response
from streamer.earth.grid import Grid
from tests.support.showers import clouds, run, swath

GRID = Grid(0.1, 0, 0, 64, 96)
MESH = Mesh(GRID.shape, GRID.step, False)
FLAT = Response((0, 2, 10, 40), (0, 2, 4, 8))


def drifting(minutes):
    return clouds(GRID.shape, 0, minutes / 20, size=5) - 15


def true_rain(minutes):
    return np.square(np.maximum(245 - drifting(minutes), 0)) / 120


def test_a_flat_sensor_that_says_so_does_not_unteach_heavy_rain():
    def heavy_rain(report, responses):
        times = range(15, 300, 60)
        passes = [swath(GRID.lat, GRID.lon, report(true_rain(t)), t) for t in times]
        passes = [replace(one, responses=responses) for one in passes]
        last = run(RainFilter(GRID), drifting, passes, 7)[1][-1]
        return last.rain[true_rain(390) > 10].mean()

    faithful = heavy_rain(lambda rain: rain, ())
    assert heavy_rain(FLAT.expected, ()) < 0.6 * faithful
    assert heavy_rain(FLAT.expected, (FLAT,)) == pytest.approx(faithful, rel=0.2)


def restored(overpass, estimate):
    blocks = shrink(np.float32(estimate), MESH.factor)
    return Background(blocks, 0 * blocks, GRID, MESH).restore(overpass)


def test_each_surface_has_its_own_response_and_wet_and_dry_pixels_count_alike():
    half = Response((0, 10), (0, 5))
    rain = np.where(np.arange(64)[:, None] < 32, 3.0, 0.0)
    overpass = swath(GRID.lat, GRID.lon, rain, 15, noise=np.where(rain > 0, 8, 1))
    surface = np.broadcast_to(np.arange(96) >= 48, GRID.shape).astype(np.uint8)
    responses = Response((0, 1), (0, 1)), half
    found = restored(replace(overpass, responses=responses, surface=surface), np.ones(GRID.shape))
    np.testing.assert_allclose(found.rain, rain * (1 + surface), rtol=1e-5)
    noise = found.variance / (0.02 + 0.3 * found.rain + 0.15 * found.rain**2)
    np.testing.assert_allclose(noise, 8, rtol=0.02)


def test_a_wide_footprint_gets_back_the_peak_that_it_smeared():
    row, column = np.indices(GRID.shape) - 30.5
    storm = 20 * np.exp(-(row**2 + column**2) / 18)
    smeared = gaussian_filter(storm, 75 / 2.355 / 11.1)
    overpass = replace(swath(GRID.lat, GRID.lon, smeared, 15), footprints_km=np.full(96, 75, "f4"))
    found = restored(overpass, storm).rain
    assert smeared.max() < 11
    assert found.max() == pytest.approx(20, rel=0.12)
    assert found.sum() == pytest.approx(storm.sum(), rel=0.05)


def test_a_flat_sensor_finds_the_filters_error_about_as_a_faithful_one_does():
    """Although it sees less of that error, and states a great one of its own."""

    def error(report, **stated):
        passes = []
        for time in range(15, 300, 60):
            showers = np.exp((clouds(GRID.shape, size=2, seed=time) - 250) / 25)
            seen = swath(GRID.lat, GRID.lon, report(true_rain(time) * showers), time, **stated)
            passes.append(replace(seen, responses=(FLAT,) if stated else ()))
        state = run(RainFilter(GRID), drifting, passes, 5)[0]
        return error_scale(state.relation.innovations, MESH.blocks).mean()

    assert error(FLAT.expected, noise=3) == pytest.approx(error(lambda rain: rain), rel=0.25)
