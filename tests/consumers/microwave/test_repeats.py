"""One simulated pass by several routes, in the microwave maps and in the rain filter."""

from dataclasses import replace
from itertools import permutations

import h5py
import numpy as np
import pytest
import xarray as xr

from amagumo.simulation.overpasses import track, write_overpass
from consumers.maps.assembler import Assembler
from consumers.microwave.maps import MapConsumer
from consumers.microwave.overpasses import OverpassConsumer
from consumers.microwave.settings import MicrowaveSettings
from consumers.rain.swaths import Swaths
from consumers.runtime import Site
from streamer.earth.grid import Bounds, Grid
from tests.consumers.microwave.test_services import CONGO, WORLD, read, run, simulated, tick
from tests.streamer.readers.test_swaths import write_sdr
from tests.support.bufr import of_overpass
from tests.support.gridded import saved
from tests.support.storm import at

GRID = Grid.covering(Bounds(160, 9, 170, 15), 0.1)


def as_sdr(block, path):
    write_sdr(path, start=block.time[0])
    with h5py.File(path, "r+") as file:
        counts, place = (file[f"All_Data/ATMS-SDR{part}_All"] for part in ("", "-GEO"))
        for kelvin, number in zip(block.kelvin(), (1, 2, 16, 17, 20, 18), strict=True):
            counts["BrightnessTemperature"][..., number - 1] = np.rint((kelvin - 100) / 0.005)
        place["Latitude"][:], place["Longitude"][:] = block.latitude, block.longitude
        place["SatelliteZenithAngle"][:] = block.incidence
    return path


@pytest.fixture(scope="module", params=["MHS", "ATMS"])
def routes(request, tmp_path_factory):
    """Twelve scans about the hour as 1C or SDR, then as BUFR in two overlapping pieces.

    The BUFR's maker times each scan half a scan earlier, and puts it 2 km further north.
    """
    folder, sensor = tmp_path_factory.mktemp("pass"), request.param
    path = track(sensor, at(1 - 0.5 / 3600), 12, 165, scans=12)
    whole = write_overpass(folder, sensor, path, np.arange(1, 13)[:, None] + 0 * path.latitude)
    (block,) = read(whole)
    if sensor == "ATMS":
        whole = as_sdr(block, folder / "sdr.h5")
    block = replace(block, latitude=block.latitude + np.float32(0.02))
    pieces = np.s_[200:700], np.s_[500:]
    return whole, *(saved(of_overpass(block, p, -1.33), folder / f"{p.start}.bufr") for p in pieces)


@pytest.fixture(scope="module")
def swaths(routes):
    return [run(OverpassConsumer, read(path))[0] for path in routes]


def maps_of(swaths, folder, grid=GRID):
    messages = [each for swath in swaths for each in (swath, tick(2, flush=True))]
    sent = run(MapConsumer, messages, Site(grid, folder), restarts=True)
    made = (tiled.unpack() for tiled in map(Assembler().add, sent) if tiled)
    return {m.start: m.fields["microwave_precipitation"] for m in made if m.product == "microwave"}


def test_the_maps_are_those_of_the_whole_pass_alone_in_any_order(swaths, tmp_path):
    alone = maps_of(swaths[:1], tmp_path)
    assert len(alone) == 2 and all(np.nanmax(rain) > 1 for rain in alone.values())
    for order in permutations(swaths):
        np.testing.assert_equal(maps_of(order, tmp_path), alone)


@pytest.mark.parametrize(("given", "first"), [(np.s_[:], 0), (np.s_[1:], 200)])
def test_the_filter_is_given_each_footprint_once_in_any_order(swaths, given, first):
    for order in permutations(swaths[given]):
        held, count = Swaths(Grid.covering(Bounds(150, 0, 180, 25), 0.1)), 0
        for swath in order:
            held.add(swath, *held.span(swath))
        for start, end in (at(0), at(1)), (at(1), at(2)):
            for swath in held.between(start, end):
                within = (swath.time >= start.timestamp()) & (swath.time < end.timestamp())
                count += np.isfinite(swath.rain[within]).sum()
        assert count == swaths[0].rain.size - first


def test_the_next_granule_and_another_satellite_lose_nothing(swaths):
    def part(rows, **more):
        names = "time", "latitude", "longitude", "rain", "variance", "flag", "surface"
        cut = {name: getattr(swaths[0], name)[rows] for name in names}
        return replace(swaths[0], granule=str(rows), **cut, **more)

    held = Swaths(GRID)
    for swath in part(np.s_[:6]), part(np.s_[6:]), part(np.s_[:], platform="OTHER"):
        held.add(swath, *held.span(swath))
    given = held.between(at(0), at(2))
    assert sum(np.isfinite(swath.rain).sum() for swath in given) == 2 * swaths[0].rain.size


@pytest.fixture(scope="module")
def granules(tmp_path_factory):
    """An imager's pass over land, and two overlapping granules of it from another maker."""
    (whole,) = simulated(tmp_path_factory.mktemp("imager"), "TMI", CONGO, 0, scans=12)

    def cut(rows):
        parts = {n: getattr(whole, n)[rows] for n in ("time", "latitude", "longitude", "incidence")}
        colder = whole.temperature[:, rows].copy()
        colder[-2:] -= 2000
        return replace(whole, granule=str(rows), temperature=colder, **parts)

    return whole, cut(np.s_[:8]), cut(np.s_[5:])


def test_an_imagers_maps_count_a_footprint_once_in_any_order(granules, tmp_path):
    grid = Grid.covering(Bounds(18, -4, 28, 6), 0.1)
    swaths = [run(OverpassConsumer, [block])[0] for block in granules]
    assert np.nanmean(swaths[1].rain) > np.nanmean(swaths[0].rain) + 0.1
    alone = maps_of(swaths[:1], tmp_path, grid)
    for order in permutations(swaths):
        np.testing.assert_equal(maps_of(order, tmp_path, grid), alone)


def test_the_no_rain_database_counts_a_footprint_once_in_any_order(granules):
    def learned(blocks):
        consumer = OverpassConsumer(MicrowaveSettings(), WORLD)
        for block in blocks:
            list(consumer.handle(block))
        (instrument,) = consumer.snapshot().learned.values()
        return sum(instrument.recent.values())

    alone = learned(granules[:1])
    assert learned(granules[1:])[:, 0].sum() == alone[:, 0].sum() > 1000
    for order in permutations(granules):
        np.testing.assert_array_equal(learned(order), alone)


@pytest.mark.soak
def test_a_run_gives_the_same_rain_and_error_with_the_repeats(routes, cli, tmp_path):
    found = []
    for name, files in ("once", routes[:1]), ("thrice", routes):
        done = cli("run", *files, "-o", tmp_path / name, "--region=160,9,170,15")
        assert done.exit_code == 0, done.stderr
        found.append([xr.load_dataset(p) for p in sorted((tmp_path / name / "rain").rglob("*.nc"))])
    assert max(float(hour["precipitation"].max()) for hour in found[0]) > 1
    for once, thrice in zip(*found, strict=True):
        xr.testing.assert_equal(once, thrice)
