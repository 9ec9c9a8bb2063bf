"""Four processes on real Kafka share a real storm. Run with -s for the figures of the manual."""

import uuid
from contextlib import closing, suppress

import numpy as np
import pytest
import shapely

from amagumo.operations import installation
from amagumo.operations.services import build_services, site_of
from amagumo.settings.file import load_settings
from streamer.bus.topics import TOPICS
from streamer.bus.transport import Lane, read_through
from streamer.errors import BusError
from streamer.ingest import last_tick
from tests.operations.test_split import ROUNDING, SHARED, alerts_of, play
from tests.support import split
from tests.support.basins import write_basins
from tests.support.cases import first_hours, rain_case
from tests.support.processes import AMAGUMO, Processes

pytestmark = pytest.mark.soak

CASE, BOUNDS, HOURS = "colombia-2001", "-90,-10,-60,20", 12


def has_finished(bus, service):
    with suppress(BusError):  # a busy broker is asked again
        return _has_finished(bus, service)


def _has_finished(bus, service):
    topic = max(service.inputs, key=lambda name: TOPICS[name].split)
    position, mark = bus.committed(service.name, lane := Lane(topic, 0)) or (0, "0")
    if TOPICS[topic].clocked:
        return int(mark) == last_tick(bus).sequence
    unread = range(position, bus.extents([lane])[lane].stop)
    return next(read_through(bus, {lane: unread}), None) is None


def seam_ratio(each, axis, edge):
    joined, whole = (split.step_across(maps, axis, edge) for maps in (each.joined, each.whole))
    return joined / whole


def assert_alike(one, four):
    for name, each in split.every_product(one, four).items():
        past, worst = each.past(ROUNDING.get(name, 2**-8)), np.abs(each.difference).max()
        steps = [seam_ratio(each, axis, each.whole.shape[axis] // 2) for axis in (1, 2)]
        rms = np.sqrt(np.mean(each.difference**2))
        print(f"{name}: {past:.4%} past rounding, RMS {rms:.5f}, most {worst:.3f}, seams {steps}")
        assert past < (0.01 if "totals" in name else 1e-3), name
        assert steps == pytest.approx([1, 1], abs=0.01), name
    ones, fours = (split.basin_rain(each) for each in (one, four))
    print("basin hours differ by", max(abs(fours[key] - ones[key]) for key in ones), "mm at most")
    assert fours == pytest.approx(ones, abs=0.01)


def test_four_regions_give_the_maps_of_one_with_no_seam(tmp_path, shared, broker, cli):
    rain_case(shared, "overpasses", shared / "data/rain" / CASE, tmp_path / "passes")
    files = first_hours(shared, CASE, tmp_path / "passes", HOURS)
    corners = [(lon, lat) for lon in np.arange(-79.5, -71, 2) for lat in np.arange(0.5, 9, 2)]
    shapes = {f"{x} {y}": shapely.box(x, y, x + 1, y + 1) for x, y in corners}
    limits = {"moderate_3h": [8] * len(shapes), "severe_6h": [30] * len(shapes)}
    basins = write_basins(tmp_path / "basins.geojson", shapes, **limits)
    one = play(files, tmp_path / "one", {"bounds": BOUNDS}, floods={"basins": basins})

    config = tmp_path / "amagumo.toml"
    config.write_text(f"""
        output = "four"
        region = {{bounds = [{BOUNDS}], split = [2, 2]}}
        floods.basins = "basins.geojson"
        bus = {{broker = "{broker}", prefix = "test-{uuid.uuid4().hex[:8]}", partitions = 1}}
    """)
    assert cli("ingest", *files, "--config", config).exit_code == 0
    four = load_settings(config)
    services = build_services(four, site_of(four, exercise=True))
    with Processes(tmp_path / "logs") as running, closing(installation.open_bus_of(four)) as bus:
        for names in SHARED, ["a1"], ["a2"], ["b1"], ["b2"]:
            running.start(names[0], *AMAGUMO, "consume", *names, "--config", config)
        running.until(lambda: any(four.output.glob("rain/*/*/*/*.0300.b2.nc")))
        running.kill("b2")
        running.start("b2")
        for service in (*services, *services):
            running.until(lambda service=service: has_finished(bus, service))

    assert_alike(one.output, four.output)
    print(len(alerts_of(one)), "alerts")
    assert alerts_of(four) == alerts_of(one) != []


def test_real_gauges_correct_four_regions_as_they_do_the_whole(tmp_path, shared):
    data = shared / "data/gauges/south-brazil-2023-11"
    files = sorted((data / "imerg").iterdir())[:48]
    for name, parts in ("one", (1, 1)), ("four", (1, 4)):
        region = {"bounds": "-58,-34,-47,-22", "split": parts}
        play(files, tmp_path / name, region, gauges=[data / "gauges.csv"])
    found = split.compared(tmp_path / "one", tmp_path / "four", "rain_gauge")
    satellite = split.compared(tmp_path / "one", tmp_path / "four", "rain")
    sizes = found.difference, found.whole - satellite.whole
    apart, correction = (np.sqrt(np.nanmean(each**2)) for each in sizes)
    step = seam_ratio(found, 1, 30)
    print(f"RMS {apart:.4f} mm/h of a correction of {correction:.3f}; seam {step:.4f}")
    assert apart < 0.05 * correction and step == pytest.approx(1, abs=0.03)
