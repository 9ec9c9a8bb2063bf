"""A grid that `region.split` cuts into regions gives the products of the whole."""

import uuid
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
import shapely

import amagumo
from amagumo.operations import installation, regions
from amagumo.operations.pipeline import replaying
from amagumo.operations.status import examine
from amagumo.settings.file import load_settings
from streamer.bus.transport import history
from streamer.earth.grid import GSMAP_BOUNDS, Bounds, Grid
from tests.support import split, storms
from tests.support.basins import write_basins
from tests.support.simulation import write_merged_infrared
from tests.support.storms import HOUR, START

SHARED = "scans", "overpasses", "floods"
ROUNDING = {"rain_nowcast": 2**-6, "rain_chance": 1 / 32}  # mm/h, and one member


def play(files, output, region, names=("all",), gauges=(), **more):
    settings = load_settings(None, {"output": output, "region": region, **more})
    with replaying(files, settings, names=names, gauges=gauges) as replay:
        assert replay.play().clean
        return replay.settings


def alerts_of(settings):
    with closing(installation.open_bus_of(settings)) as bus:
        said = history(bus, "alerts")
        return [(a.basin, a.event, a.change, a.severity, a.sent, a.until, a.complete) for a in said]


def write_gauges(path, hours):
    places = [(lat, lon) for lat in (8.6, 9.4, 10.4) for lon in (138.5, 139.5, 140.5)]
    rows = (
        f"G{n},{lat},{lon},{START + hour * HOUR:%FT%RZ},{(n * hour) % 5}"
        for hour in range(1, hours + 1)
        for n, (lat, lon) in enumerate(places)
    )
    path.write_text("\n".join(["station,lat,lon,time (UTC),rain_mm", *rows]))
    return path


def test_four_regions_on_kafka_give_every_product_and_alert_of_one(tmp_path, broker):
    """On a simulated storm. One region starts only after the others have finished."""
    files, gauges = [storms.write_hours(tmp_path / "in", 2)], [write_gauges(tmp_path / "g.csv", 2)]
    shapes = {
        "Across": shapely.box(139, 9.4, 140.6, 10.4),
        "In a1": shapely.box(139, 9, 139.6, 9.9),
    }
    basins = write_basins(tmp_path / "basins.geojson", shapes, minor_1h=[1, 1], severe_3h=[8, 8])
    more = {"gauges": gauges, "floods": {"basins": basins, "watch_chance": 0.1}}
    one = play(files, tmp_path / "one", {"bounds": storms.REGION}, **more)
    region = {"bounds": storms.REGION, "split": (2, 2)}
    more["bus"] = {"broker": broker, "prefix": f"test-{uuid.uuid4().hex[:8]}", "partitions": 1}

    four = play(files, tmp_path / "four", region, (*SHARED, "a1", "a2", "b2"), **more)
    rain = amagumo.open(four.output, "rain").precipitation
    assert rain.sel(lat=slice(8, 10), lon=slice(140, 141)).isnull().all()
    assert rain.sel(lon=slice(138, 140)).notnull().all()
    with closing(installation.open_bus_of(four)) as bus:
        found = examine(bus, four, datetime.now(UTC), exercise=True)
    assert [(f.part, f.name, f.trouble) for f in found if f.trouble] == [
        ("regions", "b1", "stopped")
    ]

    play(files, four.output, region, ("floods", "b1"), **more)
    products = split.every_product(one.output, four.output)
    for name in "rain_gauge", "rain_chance", "microwave", "cloud_fraction", "analysed_sst":
        assert np.nanstd(products[name].whole) > 0, name
    assert {name for name, each in products.items() if each.difference.any()} == set()
    assert split.basin_rain(four.output) == pytest.approx(split.basin_rain(one.output), rel=1e-5)
    assert alerts_of(four) == alerts_of(one) and {a[0] for a in alerts_of(one)} == set(shapes)
    for name in "outlooks", "members":
        ones, fours = (amagumo.open(each.output, name) for each in (one, four))
        for variable in ones.data_vars:
            if ones[variable].dtype.kind == "f":
                np.testing.assert_allclose(fours[variable], ones[variable], atol=0.01)


def write_drifting_cloud(folder, bounds, hours=2):
    """Simulated cloud that never repeats itself, and shears as it drifts east."""
    lat = np.arange(bounds.south + 0.05, bounds.north, 0.1)
    lon = np.arange(bounds.west + 0.05, bounds.west + bounds.width, 0.1)

    def kelvins(hour):
        x = np.radians(lon - hour * (0.4 + 0.2 * np.sin(lat)[:, None]))
        cells = np.sin(167 * x + 2 * np.sin(31 * x)) * np.sin(3.1 * lat[:, None] + np.sin(53 * x))
        return 294 - 90 * np.clip(cells + 0.3 * np.sin(401 * x + 5 * lat[:, None]), 0, 1)

    frames = (np.stack([kelvins(hour), kelvins(hour + 0.5)]) for hour in range(hours))
    return [
        write_merged_infrared(folder, START + n * HOUR, f, lat, lon) for n, f in enumerate(frames)
    ]


@pytest.mark.parametrize(
    ("region", "parts"),
    [
        ({"bounds": "-180,0,180,5", "step": 0.25, "margin": 0}, (3, 1)),
        ({"bounds": "157.3,0.5,-152,4"}, (2, 1)),
    ],
    ids=["a ring", "across 180"],
)
def test_regions_far_smaller_than_the_grid_give_its_rain_and_chances(tmp_path, region, parts):
    files = write_drifting_cloud(tmp_path, Bounds(-180, 0, 180, 5))
    names = "scans", "overpasses", "rain", "chances", "archive.rain", "archive.chances"
    play(files, tmp_path / "one", region, names)
    play(files, tmp_path / "split", region | {"split": parts}, names)
    for name, each in split.every_product(tmp_path / "one", tmp_path / "split").items():
        assert np.nanmax(each.whole) > 0.5, name
        assert each.past(ROUNDING.get(name, 2**-8)) < 0.005, name


def test_a_cells_rain_does_not_depend_on_where_its_region_begins(tmp_path):
    files = write_drifting_cloud(tmp_path, Bounds(100, 0, 140, 5))
    for name, bounds in ("one", "101,1,130,4"), ("other", "111.3,1,130,4"):
        play(
            files,
            tmp_path / name,
            {"bounds": bounds},
            ("scans", "overpasses", "rain", "archive.rain"),
        )
    one, other = (
        amagumo.open(tmp_path / name, "rain", region=(120, 1, 130, 4)).precipitation
        for name in ("one", "other")
    )
    assert one.max() > 3
    assert split.Compared(one.values, other.values).past(2**-8) < 1e-3


@pytest.mark.parametrize("step", [0.02, 0.1, 0.3])
@pytest.mark.parametrize("bounds", [GSMAP_BOUNDS, Bounds(163.7, -20.2, -150.1, 11)])
def test_every_cell_is_in_one_region(bounds, step):
    whole = Grid.covering(bounds, step)
    parts = regions.cut(whole, (9, 3))
    assert sum(part.rows * part.columns for part in parts.values()) == whole.rows * whole.columns
    assert Grid.holding([*parts.values()]) == whole
    assert not any(a.overlaps(b) for a in parts.values() for b in parts.values() if a != b)
    assert (parts["a1"].row, parts["a1"].column) == (whole.row, whole.column)


@pytest.mark.parametrize(
    ("settings", "name", "said"),
    [
        ("split = [4, 1]", "all", "too small to cut 4 by 1"),
        ("split = [2, 1]", "c1", "The regions are a1, b1."),
        ("split = [2, 1]\nname = 'west'", "all", "leave name unset"),
    ],
)
def test_a_split_that_cannot_be_is_refused(cli, tmp_path, settings, name, said):
    (tmp_path / "s.toml").write_text(f"[region]\nbounds = '0,0,2,2'\n{settings}")
    done = cli("consume", name, "-o", tmp_path / "out", "--config", tmp_path / "s.toml")
    assert done.exit_code == 2 and said in done.stderr


def test_an_output_from_before_grids_were_split_cannot_be_split(cli, tmp_path, monkeypatch):
    known = installation.Installation(
        broker=None,
        prefix="amagumo",
        state=None,
        grid=Grid.covering(storms.BOUNDS, 0.1),
        exercise=True,
        simulated=False,
        fixed={"region.name": ""},
    )
    (tmp_path / ".amagumo").mkdir()
    (tmp_path / ".amagumo/installation.json").write_text(known.model_dump_json())
    monkeypatch.setenv("AMAGUMO_REGION__SPLIT", "[2, 2]")
    done = cli("consume", "all", "-o", tmp_path)
    assert done.exit_code == 2 and "region.split cannot change" in done.stderr


@pytest.mark.soak
def test_a_split_output_is_reprocessed_and_summed_again_like_the_whole(cli, tmp_path, monkeypatch):
    files = storms.write_hours(tmp_path / "in", 3)
    late = storms.write_overpass(tmp_path / "late", START + 1.5 * HOUR)
    period = "--from", "2024-07-01T00:00", "--to", "2024-07-01T04:00"
    for name, parts in ("one", (1, 1)), ("two", (2, 1)):
        play([files], tmp_path / name, {"bounds": storms.REGION, "split": parts})
        before = split.maps_of(tmp_path / name, "rain")[START + HOUR].fields["precipitation"]
        assert cli("reprocess", late, "--add", *period, "-o", tmp_path / name).exit_code == 0
        after = split.maps_of(tmp_path / name, "rain")[START + HOUR].fields["precipitation"]
        change = np.abs(after - before)
        assert min(change[:, :20].mean(), change[:, 20:].mean()) > 0.5  # mm/h, in both regions
        more = [
            storms.write_scan(tmp_path / "more", START + n * storms.SCAN) for n in range(19, 25)
        ]
        assert cli("run", *np.ravel(more), "-o", tmp_path / name).exit_code == 0
    for name, each in split.every_product(tmp_path / "one", tmp_path / "two").items():
        assert not each.difference.any(), name
