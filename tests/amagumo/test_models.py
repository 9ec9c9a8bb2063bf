import gzip
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from exactextract import exact_extract
from exactextract.feature import JSONFeatureSource
from exactextract.raster import NumPyRasterSource
from fewspy.io.read_xml import read_xml
from lxml import etree

import amagumo
from consumers.floods.basins import read_basins
from consumers.floods.settings import FloodsSettings
from consumers.maps.product import Variable
from tests.support.basins import AWKWARD_NAMES, SMALL, write_basins
from tests.support.product_maps import GRID, archive, messages, nowcast_map, rain_map
from tests.support.tools import passes_cf

PI = {"p": "http://www.wldelft.nl/fews/PI"}
WEST, EAST = shapely.box(139, 35, 140, 36), shapely.box(141, 35, 142, 36)


def exported(cli, source, form, folder, *options):
    result = cli("export", source, "-f", form, "-o", folder, *options)
    assert result.exit_code == 0, result.stderr
    return folder


def rri_blocks(path):
    """As the model's Fortran reads them."""
    numbers, blocks = iter(path.read_text().split()), {}
    for seconds in numbers:
        columns, rows = int(next(numbers)), int(next(numbers))
        cells = [float(next(numbers)) for _ in range(rows * columns)]
        blocks[int(seconds)] = np.reshape(cells, (rows, columns))
    return blocks


@pytest.fixture
def maps(tmp_path):
    """From 20:00, 2, 3 and (after an absent hour) 5 mm/h; ten times that in the east. A nowcast."""
    factor = np.where(GRID.lon > 140.5, 10, 1)
    hours = [rain_map(hour, rate * factor) for hour, rate in ((0, 2), (1, 3), (3, 5))]
    archive(tmp_path / "out", messages(*hours, nowcast_map(2), nowcast_map(4)))
    write_basins(tmp_path / "b.geojson", {"West": WEST, "East": EAST}, code=["W01", "E02"])
    return tmp_path / "out"


def test_real_gsmap_hours_reach_fews_as_the_citarum_basins_mean(shared, cli, tmp_path):
    hours, basin = shared / "data/gsmap", shared / "data/basins/DAS_Citarum_Hulu.shp"
    shape = shapely.geometry.mapping(read_basins(basin, FloodsSettings()).shapes[0])
    expected, ends = [], []
    for path in sorted(hours.iterdir()):
        rate = np.frombuffer(gzip.decompress(path.read_bytes()), "<f4").reshape(1200, 3600)
        feature = JSONFeatureSource([{"type": "Feature", "geometry": shape, "properties": {}}])
        (found,) = exact_extract(NumPyRasterSource(rate.copy(), 0, -60, 360, 60), feature, "mean")
        expected.append(found["properties"]["mean"])
        ends.append(pd.Timestamp("T".join(path.name.split(".")[1:3])) + pd.Timedelta(hours=1))
    assert max(expected) > 0.1

    exported(cli, hours, "pi-xml", tmp_path, "--basins", basin)
    (series,) = read_xml(tmp_path / "rain.xml").time_series
    assert (series.header.type, series.header.units) == ("accumulative", "mm")
    assert series.header.location_id == series.header.station_name == "Citarum Hulu"
    events = series.events["value"].dropna()
    assert list(events.index) == ends
    np.testing.assert_allclose(events, expected, rtol=2e-3)

    exported(cli, hours, "timeseries", tmp_path, "--basins", basin)
    passes_cf(tmp_path / "rain.nc")
    with xr.open_dataset(tmp_path / "rain.nc") as file:
        assert file.featureType == "timeSeries" and "gsmap" in file.source.lower()
        np.testing.assert_allclose(file["precipitation_amount"][0].sel(time=ends), events, 1e-5)


def test_pi_xml_has_the_order_of_a_real_file_and_marks_an_absent_hour(shared, maps, cli, tmp_path):
    exported(cli, maps, "pi-xml", tmp_path, "--basins", tmp_path / "b.geojson")
    east = etree.parse(tmp_path / "rain.xml").findall("p:series", PI)[1]
    assert [east.findtext(f"*/p:{tag}", None, PI) for tag in ("locationId", "stationName")] == [
        "E02",
        "East",
    ]
    events = [(e.get("time")[:2], e.get("value")) for e in east.findall("p:event", PI)]
    assert events == [("21", "20"), ("22", "30"), ("23", "-999"), ("00", "50")]

    ahead = etree.parse(tmp_path / "rain_nowcast.xml")
    assert dict(ahead.find(".//p:forecastDate", PI).attrib) == {
        "date": "2024-02-01",
        "time": "00:00:00",
    }
    assert [e.get("value") for e in ahead.findall("p:series[1]/p:event", PI)] == ["1", "2", "3"]
    real = etree.parse(next((shared / "data/fews").iterdir()))
    ours, theirs = ([e.tag for e in each.find(".//p:header", PI)] for each in (ahead, real))
    assert [tag for tag in ours if tag in theirs] == [tag for tag in theirs if tag in ours]


def test_a_table_is_stamped_at_each_hours_end_in_the_chosen_zone(maps, cli, tmp_path):
    exported(cli, maps, "csv", tmp_path, "--basins", tmp_path / "b.geojson", "--zone", "Asia/Tokyo")
    assert (tmp_path / "rain.csv").read_text().splitlines() == [
        "time_end (Asia/Tokyo),West [W01],East [E02]",
        "2024-02-01 06:00,2,20",
        "2024-02-01 07:00,3,30",
        "2024-02-01 08:00,,",
        "2024-02-01 09:00,5,50",
    ]


def test_a_zone_with_summer_time_states_its_offset(maps, cli, tmp_path):
    options = "--basins", tmp_path / "b.geojson", "--zone", "Europe/Madrid"
    exported(cli, maps, "csv", tmp_path, *options)
    assert "\n2024-01-31 22:00+01:00,2,20\n" in (tmp_path / "rain.csv").read_text()


def test_an_earlier_end_gives_that_times_nowcast_and_never_a_stale_one(maps, cli, tmp_path):
    options = "--basins", tmp_path / "b.geojson", "--end"
    exported(cli, maps, "csv", tmp_path, *options, "2024-01-31T22:00")
    assert pd.read_csv(tmp_path / "rain_nowcast.csv").iloc[0, 0] == "2024-01-31 23:00"
    exported(cli, maps, "csv", tmp_path, *options, "2024-01-31T21:00")
    assert not (tmp_path / "rain_nowcast.csv").exists()


def test_names_stay_text_in_every_format(maps, cli, tmp_path):
    basins = write_basins(tmp_path / "odd.geojson", dict.fromkeys(AWKWARD_NAMES, SMALL))
    for form in ("pi-xml", "timeseries", "csv"):
        exported(cli, maps, form, tmp_path, "--basins", basins)
    read = read_xml(tmp_path / "rain.xml").time_series
    assert tuple(each.header.station_name for each in read) == AWKWARD_NAMES
    with xr.open_dataset(tmp_path / "rain.nc") as file:
        assert tuple(file["station_name"].values) == AWKWARD_NAMES
    titles = list(pd.read_csv(tmp_path / "rain.csv", encoding="utf-8-sig"))[1:]
    assert titles == [name.replace("=1", "'=1") for name in AWKWARD_NAMES]


def test_a_basin_mostly_off_the_map_is_missing_and_named(maps, cli, tmp_path, caplog):
    shapes = {"On": WEST, "Edge": shapely.box(141.8, 35, 143, 36)}
    exported(cli, maps, "csv", tmp_path, "--basins", write_basins(tmp_path / "e.geojson", shapes))
    table = pd.read_csv(tmp_path / "rain.csv")
    assert table["Edge"].isna().all() and table["On"].sum() == 10
    assert 'no data at all: "Edge"' in caplog.text


def test_any_product_is_read_at_sites_in_its_own_units(cli, tmp_path):
    sun = Variable("W m-2", "sunlight", "surface_downwelling_shortwave_flux_in_air", "time: mean")
    field = np.broadcast_to(np.float32(GRID.lon * 5), GRID.shape).copy()
    whole = replace(
        rain_map(product="solar_irradiance"),
        fields={"solar_irradiance": field},
        variables={"solar_irradiance": sun},
    )
    archive(tmp_path / "out", messages(whole))
    (tmp_path / "sites.csv").write_text("name,lat,lon\nTateno,36.06,140.13\n")
    options = "--basins", tmp_path / "sites.csv", "--product", "solar_irradiance"
    exported(cli, tmp_path / "out", "pi-xml", tmp_path, *options)
    (series,) = read_xml(tmp_path / "solar_irradiance.xml").time_series
    assert (series.header.type, series.header.units) == ("instantaneous", "W m-2")
    assert series.events["value"].tolist() == [pytest.approx(140.15 * 5)]


def test_rri_gets_end_stamped_rates_north_row_first(cli, tmp_path):
    rate = np.zeros(GRID.shape)
    rate[-1, 0] = 7  # in the north-west
    archive(tmp_path / "out", messages(rain_map(0, rate), rain_map(1, 2), nowcast_map(2, steps=2)))
    exported(cli, tmp_path / "out", "rri", tmp_path, "--region", "139,36.5,139.3,37")
    blocks = rri_blocks(tmp_path / "rain.dat")
    assert list(blocks) == [0, 3600, 7200] and blocks[0].shape == (5, 3)
    assert blocks[3600][0, 0] == blocks[3600].sum() == 7 and not blocks[0].any()
    ahead = rri_blocks(tmp_path / "rain_nowcast.dat")
    assert {at: block.max() for at, block in ahead.items()} == {
        0: 0, 3600: 7, 7200: 2, 10800: 1, 14400: 2,
    }  # fmt: skip
    note = (tmp_path / "rain.txt").read_text()
    assert note.startswith("139.000000 # xllcorner_rain\n36.500000 # yllcorner_rain\n0.1 0.1 ")
    assert "0 s is 2024-01-31T20:00:00Z" in note


def test_rri_is_never_given_a_gap_as_dry_unless_asked(maps, cli, tmp_path):
    result = cli("export", maps, "-f", "rri", "-o", tmp_path / "rri")
    assert result.exit_code == 2 and "2024-01-31T22:00" in result.stderr
    assert "--fill" in result.stderr and not list(tmp_path.glob("rri/*"))
    exported(cli, maps, "rri", tmp_path, "--fill", 0.5, "--basins", tmp_path / "b.geojson")
    blocks = rri_blocks(tmp_path / "rain.dat")
    assert [block.min() for block in blocks.values()] == [0, 2, 3, 0.5, 5]
    assert blocks[0].shape == (10, 30)
    assert "22:00:00Z to 2024-01-31T23:00:00Z: 200 cells" in (tmp_path / "rain.txt").read_text()


def test_a_running_archive_keeps_rris_file_from_the_last_gap(tmp_path):
    hours = [rain_map(0, 1), rain_map(1, np.nan), rain_map(2, 3), rain_map(3, 4), nowcast_map(4)]
    archive(tmp_path, messages(*hours), rri={"region": "139,35,139.5,35.5"})
    folder = tmp_path / "exports/rri"
    assert [block.max() for block in rri_blocks(folder / "rain.dat").values()] == [0, 3, 4]
    assert len(rri_blocks(folder / "rain_nowcast.dat")) == 6
    assert "0 s is 2024-01-31T22:00:00Z" in (folder / "rain.txt").read_text()


@pytest.mark.filterwarnings("error:endian")
def test_a_whole_period_is_one_netcdf_that_reads_back(maps, cli, tmp_path):
    for product in ("rain", "rain_nowcast"):
        exported(cli, maps, "netcdf", tmp_path / product, "--one-file", "--product", product)
        (path,) = (tmp_path / product).iterdir()
        with xr.open_dataset(path, decode_coords="all", decode_timedelta=False) as file:
            xr.testing.assert_equal(file, amagumo.open(maps, product))
    passes_cf(*tmp_path.glob("rain/*.nc"))
    exported(cli, tmp_path / "rain", "csv", tmp_path, "--basins", tmp_path / "b.geojson")
    assert pd.read_csv(tmp_path / "rain.csv")["East [E02]"].sum() == 100


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("-f", "csv"), "Give --basins"),
        (("-f", "csv", "--basins", "B", "--zone", "Mars/Olympus"), "like Asia/Jakarta"),
        (("-f", "pi-xml", "--basins", "B", "--zone", "+07:00"), "--zone: it is for --format csv"),
        (("-f", "geotiff", "--basins", "B"), "--basins: it is for"),
        (("-f", "csv", "--basins", "B", "--region", "0,0,1,1"), "no basin has its centre"),
        (("-f", "csv", "--basins", "FAR"), "no basin lies in that"),
    ],
)
def test_an_export_that_cannot_be_made_says_why(maps, cli, tmp_path, options, words):
    far = write_basins(tmp_path / "far.geojson", {"Far": shapely.box(0, 0, 1, 1)})
    given = [{"B": tmp_path / "b.geojson", "FAR": far}.get(each, each) for each in options]
    result = cli("export", maps, "-o", tmp_path / "x", *given)
    assert result.exit_code == 2 and words in result.stderr
