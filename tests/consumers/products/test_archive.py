import gzip
from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray as xr

from consumers.maps import catalogue, netcdf
from consumers.maps.publisher import Publisher
from consumers.products.archive import ArchiveConsumer
from consumers.products.gather import gather
from consumers.products.series import Series
from consumers.products.settings import ProductsSettings
from consumers.runtime import Site
from streamer.earth.grid import Bounds, Grid
from streamer.errors import InputError
from tests.support.basins import nowcast_after
from tests.support.product_maps import GRID, HOUR, START, archive, messages, nowcast_map, rain_map

FIRST = "rain/2024/01/31/rain.20240131.2000.nc"
EVERY_FORMAT = ("gsmap", "geotiff", "zarr")


def test_the_netcdf_library_reads_back_every_value_of_a_map_of_many_chunks(tmp_path):
    grid = Grid.covering(Bounds(150, -20.1, -129.9, 21), 0.1)
    rate = np.random.default_rng(1).gamma(0.3, 4, grid.shape).astype("f4")
    rate[5] = np.nan
    archive(tmp_path, messages(rain_map(rate=rate, grid=grid)))
    with xr.open_dataset(tmp_path / FIRST, engine="netcdf4") as file:
        assert file["precipitation"].dims == ("time", "lat", "lon")
        np.testing.assert_array_equal(file["precipitation"][0], rate)
        assert (file["lon"][0], file["lon"][-1], file["lat"][0]) == (150.05, 230.05, -20.05)
        assert file["time_bnds"].values.astype("M8[h]").astype(str).tolist() == [
            ["2024-01-31T20", "2024-01-31T21"]
        ]
        assert file["overpass_sensor"].flag_meanings == "none gmi"
        assert (file.title, file.relation_origin) == ("Rain, 0.1°", "made up")


def test_a_file_gives_back_its_map(tmp_path):
    whole = replace(rain_map(), degraded=("no_infrared",), revision=3, region="east")
    netcdf.write(tmp_path / "map.nc", whole)
    back = netcdf.read(tmp_path / "map.nc")
    assert back.attributes.items() >= whole.attributes.items()
    assert replace(back, fields={}, attributes={}, issued=None) == replace(
        whole, fields={}, attributes={}
    )


def test_a_nowcast_has_one_time_for_each_step(tmp_path):
    archive(tmp_path, messages(nowcast_map()))
    with xr.open_dataset(catalogue.entries(tmp_path, "rain_nowcast")[0].path) as file:
        assert file["precipitation_nowcast"].sel(time="2024-01-31T22").max() == 3
        assert file["forecast_reference_time"] == np.datetime64("2024-01-31T20")


def test_a_revision_replaces_its_file_in_every_format_and_a_lower_one_never_does(tmp_path):
    import rasterio

    stream = messages(rain_map(rate=1), rain_map(1, rate=5), rain_map(rate=2))
    archive(tmp_path, stream, formats=EVERY_FORMAT)
    archive(tmp_path, stream[:2], formats=EVERY_FORMAT)
    with xr.open_dataset(tmp_path / FIRST) as file:
        assert (file.revision, file["precipitation"].max()) == (1, 2)
    with xr.open_zarr(tmp_path / "zarr/rain.zarr") as store:
        assert store["precipitation"].max(["lat", "lon"]).values.tolist() == [2, 5]
        assert store["revision"].values.tolist() == [1, 0]
        assert store["time"][1] == np.datetime64("2024-01-31T21")
    with rasterio.open(tmp_path / "geotiff" / FIRST.replace(".nc", ".tif")) as image:
        assert image.read(1).max() == 2
    assert gsmap_array(tmp_path, "hourly").max() == 2
    assert not list(tmp_path.rglob("*.part"))


def revised_in_turn():
    """A map of three tiles, two revisions that each bring one, and the last of them whole."""
    grid = Grid.covering(Bounds(150, 0, -140, 2), 0.1)
    rates = np.random.default_rng(0).random(grid.shape, "f4")[None].repeat(3, axis=0)
    rates[1:, :, 0], rates[2, :, -1] = 8, np.nan
    stream = messages(*(rain_map(rate=rate, grid=grid) for rate in rates))
    return stream[:4], stream[4:6], stream[6:], rates[2]


@pytest.mark.parametrize("moved", [False, True])
def test_a_revision_of_one_tile_keeps_the_others_even_if_the_file_was_moved_away(tmp_path, moved):
    first, second, third, expected = revised_in_turn()
    for part in (first, second, second, third):
        if moved and part is not first:
            (tmp_path / FIRST).rename(tmp_path / "taken")
        archive(tmp_path, part)
    whole = netcdf.read(tmp_path / FIRST)
    np.testing.assert_array_equal(whole.fields["precipitation"], expected)
    assert whole.revision == 2


def test_a_revision_whose_forerunner_was_lost_is_an_error_and_no_false_map(tmp_path):
    first, _, third, _ = revised_in_turn()
    with pytest.raises(InputError, match="the revision before this one is gone"):
        archive(tmp_path, first + third)
    assert netcdf.read(tmp_path / FIRST).revision == 0


def test_only_files_that_can_still_be_revised_keep_a_second_name(tmp_path):
    archive(tmp_path, messages(*(rain_map(hour) for hour in range(20))))
    names = [entry.path.stat().st_nlink for entry in catalogue.entries(tmp_path, "rain")]
    assert names == [1] * 6 + [2] * 14


def test_a_failed_write_leaves_the_earlier_revision(tmp_path):
    archive(tmp_path, messages(rain_map()))
    with pytest.raises(TypeError):
        netcdf.write(tmp_path / FIRST, replace(rain_map(rate=2), attributes={"bad": object()}))
    assert netcdf.read(tmp_path / FIRST).fields["precipitation"].max() == 1


def test_a_damaged_file_is_replaced_but_one_of_a_newer_format_is_not(tmp_path):
    (tmp_path / FIRST).parent.mkdir(parents=True)
    (tmp_path / FIRST).write_bytes(b"half")
    archive(tmp_path, messages(rain_map()))
    with h5py.File(tmp_path / FIRST, "r+") as file:
        file.attrs["amagumo_format_version"] = 2
    with pytest.raises(InputError, match="format version 2"):
        archive(tmp_path, messages(rain_map()))


def gsmap_array(folder, kind, dtype="<f4"):
    mark = "" if kind == "hourly" else f".{kind}"
    path = folder / f"gsmap/{kind}/2024/01/31/gsmap_nrt.20240131.2000{mark}.dat.gz"
    return np.frombuffer(gzip.decompress(path.read_bytes()), dtype).reshape(1200, 3600)


def test_gsmap_files_put_each_region_at_its_place_with_its_flags(tmp_path):
    west = Grid.covering(Bounds(-1, -10, 1, -9), 0.1)
    archive(tmp_path, messages(rain_map(rate=3), region="japan"), formats=("gsmap",))
    archive(tmp_path, messages(rain_map(grid=west, age=2.5), region="gulf"), formats=("gsmap",))
    # Row 0 is 59.95°N and column 0 is 0.05°E: 36.95°N 139.05°E, 9.05°S 0.05°W, and nowhere.
    cells = [230, 690, 229], [1390, 3599, 1390]
    assert gsmap_array(tmp_path, "hourly")[cells].tolist() == [3, 1, -99]
    assert gsmap_array(tmp_path, "sateinfo", "<i4")[cells].tolist() == [0b101, 0b1, 0]
    assert gsmap_array(tmp_path, "timeinfo")[cells].tolist() == [0.75, -1.5, -999]
    assert gsmap_array(tmp_path, "reliability", "u1")[cells].tolist() == [10, 6, 1]


def test_a_geotiff_is_cloud_optimised_and_north_up(tmp_path):
    import rasterio

    rate = np.zeros(GRID.shape)
    rate[-1, 0] = 7
    archive(tmp_path, messages(rain_map(rate=rate)), formats=("geotiff",))
    with rasterio.open(next(tmp_path.rglob("*.tif"))) as image:
        assert image.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert next(image.sample([(139.05, 36.95)]))[0] == 7
        assert (image.descriptions[0], image.units[0]) == ("precipitation", "mm/h")


def test_a_shorter_nowcast_does_not_replace_a_longer_one(tmp_path):
    archive(tmp_path, messages(nowcast_after(0, 4, 3), nowcast_after(0, 5, 1)))
    (path,) = tmp_path.glob("rain_nowcast/**/*.nc")
    assert netcdf.read(path).fields["precipitation_nowcast"][:, 0, 0].tolist() == [4, 4, 4]


def test_zarr_follows_a_change_in_the_length_of_nowcasts(tmp_path):
    lengths = 2, 1, 3
    maps = (nowcast_after(hour, 4, steps) for hour, steps in enumerate(lengths))
    archive(tmp_path, messages(*maps), formats=("zarr",))
    with xr.open_zarr(tmp_path / "zarr/rain_nowcast.zarr") as store:
        assert store["lead"].values.tolist() == [1, 2, 3]
        rates = store["precipitation_nowcast"].values[:, :, 0, 0]
    np.testing.assert_array_equal(rates, [[4, 4, np.nan], [4, np.nan, np.nan], [4, 4, 4]])


def test_zarr_holds_a_series_of_nowcasts_by_lead(tmp_path):
    archive(tmp_path, messages(nowcast_map(0), nowcast_map(1)), formats=("zarr",))
    with xr.open_zarr(tmp_path / "zarr/rain_nowcast.zarr") as store:
        assert store["precipitation_nowcast"].sel(lead=2).values.mean() == 2
        assert store.sizes["time"] == 2


def test_nothing_is_pruned_unless_a_setting_asks_and_then_only_our_old_files(tmp_path):
    archive(tmp_path, messages(rain_map(0), rain_map(24 * 400)))
    assert len(catalogue.entries(tmp_path, "rain")) == 2

    pruned = tmp_path / "pruned"
    notes = pruned / "rain/2024/01/31/notes.nc"
    notes.parent.mkdir(parents=True)
    notes.touch()
    stream = messages(rain_map(0), rain_map(24), rain_map(24 * 3))
    archive(pruned, stream, keep_days=2, formats=EVERY_FORMAT)
    assert [entry.start.day for entry in catalogue.entries(pruned, "rain")] == [1, 3]
    assert not list(pruned.rglob("*20240131*"))
    assert notes.exists()
    with xr.open_zarr(pruned / "zarr/rain.zarr") as store:
        np.testing.assert_array_equal(store["precipitation"][:, 0, 0], [np.nan, 1, 1])


def rates(series):
    return [series.read(start).fields["precipitation"].max() for start in series.files]


def test_first_issues_are_kept_on_request_never_revised_and_pruned_like_the_rest(tmp_path):
    archive(tmp_path, messages(rain_map(-24 * 5)))
    assert not (tmp_path / "first").exists()
    stream = messages(rain_map(-24 * 5, rate=9), rain_map(rate=1), rain_map(rate=2))
    archive(tmp_path, stream, first_issues=True)
    archive(tmp_path, messages(rain_map(rate=3), rain_map(24, rate=4)), first_issues=True)
    assert rates(Series.in_archive(tmp_path / "first", "rain")) == [1, 4]
    archive(tmp_path, messages(rain_map(48, 5), rain_map(72, 6)), first_issues=True, keep_days=2)
    assert rates(Series.in_archive(tmp_path / "first", "rain")) == [4, 5, 6]


def test_first_issues_are_never_mixed_with_the_products(tmp_path):
    out = tmp_path / "first"  # a user's own name for an output
    archive(out, messages(rain_map(rate=1), rain_map(rate=2)), first_issues=True)
    assert catalogue.products(out) == ["rain"]
    for paths, rate in ([out], 2), ([tmp_path], 2), ([out, out / "rain"], 2), ([out / "first"], 1):
        series = gather(paths, None).series
        assert rates(series) == [rate]
        assert len({*series.files[START]}) == 1


def days_held(folder):
    return sorted({f"{entry.start:%m-%d}" for entry in catalogue.entries(folder, "rain")})


@pytest.mark.parametrize("wrong_hours", [[24], [24 * 365, 24 * 365 + 1], [24 * 365, 24 * 700]])
def test_wrongly_dated_maps_prune_nothing(tmp_path, wrong_hours):
    good = [rain_map(hour) for hour in (-21, -3, -2, -1, 0)]
    archive(tmp_path, messages(*good), keep_days=1, first_issues=True, formats=("gsmap",))
    before = {path for path in tmp_path.glob("[!.]*/**/*") if path.is_file()}
    wrong = messages(*map(rain_map, wrong_hours))
    archive(tmp_path, wrong, keep_days=1, first_issues=True, formats=("gsmap",))
    assert days_held(tmp_path)[0] == "01-30"
    assert all(path.exists() for path in before)


def test_a_jump_that_a_day_of_maps_bears_out_prunes(tmp_path):
    hours = [0, 1, *range(24 * 30, 24 * 31 + 1, 2)]
    archive(tmp_path, messages(*map(rain_map, hours)), keep_days=2)
    assert days_held(tmp_path) == ["03-01", "03-02"]


def issued_later(*maps):
    """As by a service that has lost its count of revisions."""
    publisher = Publisher("rain", 12 * HOUR)
    return [part for whole in maps for part in publisher.publish(whole, whole.end + HOUR)]


@pytest.mark.parametrize("revisions", [1, 3])
@pytest.mark.parametrize(
    "poorer",
    [
        rain_map(rate=np.nan),
        replace(rain_map(rate=0), degraded=("no infrared imagery",)),
        replace(rain_map(rate=0), attributes={"overpasses": "none"}),
    ],
)
def test_a_service_that_starts_again_from_revision_0_never_spoils_a_file(
    tmp_path, poorer, revisions
):
    good = replace(rain_map(rate=5), attributes={"overpasses": "GPM GMI 20:10"})
    archive(tmp_path, messages(*[rain_map(rate=1), rain_map(rate=2), good][-revisions:]))
    before = (tmp_path / FIRST).read_bytes()
    again = [replace(poorer, attributes=poorer.attributes | {"n": n}) for n in range(5)]
    archive(tmp_path, issued_later(*again))
    assert (tmp_path / FIRST).read_bytes() == before


def test_its_better_maps_carry_the_revisions_on(tmp_path):
    grid = Grid.covering(Bounds(150, 0, -140, 2), 0.1)
    archive(tmp_path, messages(*(rain_map(rate=rate, grid=grid) for rate in (1, 2, 3))))
    rates = np.full((2, *grid.shape), 7, "f4")
    rates[0, :, 0] = np.nan
    archive(tmp_path, issued_later(*(rain_map(rate=rate, grid=grid) for rate in rates)))
    whole = netcdf.read(tmp_path / FIRST)
    assert whole.revision == 3
    assert (whole.fields["precipitation"] == 7).all()


def test_a_total_never_comes_to_hold_fewer_hours(tmp_path):
    totals = (replace(rain_map(rate=n), attributes={"maps_held": n}) for n in (20, 3))
    archive(tmp_path, messages(*totals))
    assert netcdf.read(tmp_path / FIRST).attributes["maps_held"] == 20


def test_of_a_backlog_of_totals_the_fullest_is_kept_and_the_needless_are_not_written(tmp_path):
    publisher = Publisher("totals", 12 * HOUR)
    hours_held = 1, 2, 3, 5, 4
    maps = [replace(rain_map(rate=n), attributes={"maps_held": n}) for n in hours_held]
    consumer = ArchiveConsumer(ProductsSettings(), Site(GRID, tmp_path))
    stream = [message for whole in maps for message in publisher.publish(whole, whole.end)]
    stored = []
    for effect in [effect for message in stream for effect in consumer.handle(message)]:
        effect.action()
        stored.append(netcdf.read(tmp_path / FIRST).attributes["maps_held"])
    assert stored == [1, 1, 1, 5, 5]
