"""What the retrievals remember from scan to scan, on simulated strips."""

import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from prometheus_client import REGISTRY

from consumers.retrievals.estimation import first_column
from consumers.retrievals.flags import Flag
from consumers.retrievals.library import SHIPPED
from consumers.retrievals.segment import RetrievalState, SegmentRetrievals
from consumers.retrievals.settings import RetrievalSettings
from streamer.bus import codec
from streamer.bus.messages.scans import Strip
from streamer.earth import sun
from streamer.earth.projection import Geostationary
from streamer.errors import InputError
from streamer.imagers import Role
from tests.support.weather import JULY, field, places_at, sounding

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
SHAPE = 48, 64
SEA, DESERT, STEPPE = (20.0, 150.0), (-25.0, 128.0), (47.0, 112.0)
DISK = Geostationary.from_cgms(140.7, (20466275, 20466275), (2750.5, 2750.5))


def strip_at(place, time):
    line, column = (float(x) for x in DISK.pixel(*place))
    offsets = 2750.5 - round(column) + 32, 2750.5 - round(line) + 24
    view = Geostationary.from_cgms(140.7, (20466275, 20466275), offsets)
    return Strip("Himawari-9", "AHI", "FLDK", time, 1, 1, time, *SHAPE, view)


def scan(retrievals, place, time, colder=0.0, reflectance=None, split=True):
    """A scene so much colder than the clear sky of the climatology."""
    usual = places_at(time, *place)
    window, beside = (usual.first_guess(w)[int(usual.inland[0]), 0] for w in (10.41, 12.38))
    bands = {Role.WINDOW: window - colder}
    if split:
        bands[Role.SPLIT] = beside - colder
    if reflectance is not None:
        bands[Role.VISIBLE] = reflectance * max(sun.cos_zenith(time, *place), 0)
    images = {role: np.full(SHAPE, value, np.float32) for role, value in bands.items()}
    return retrievals.begin(strip_at(place, time), images)().whole()


def fresh(**settings):
    return SegmentRetrievals(RetrievalSettings(**settings))


def stored(retrievals):
    return codec.dumps(retrievals.snapshot())


def half(value, other=0.0):
    return np.where(np.arange(SHAPE[1]) < 32, value, other)


def test_an_even_sheet_of_low_cloud_is_not_taken_for_a_cold_sea():
    assert scan(fresh(), SEA, JULY, colder=7).images["cloud"].all()
    assert not scan(fresh(), SEA, JULY, colder=1.5).images["cloud"].any()


def test_the_scene_itself_shows_how_warm_the_ground_is():
    cloud = scan(fresh(), DESERT, JULY + 4 * HOUR, colder=half(-2, -12)).images["cloud"]
    assert cloud[:, :31].all() and not cloud[:, 33:].any()


def test_earlier_days_reveal_cloud_that_a_cold_start_misses_at_their_hour_only():
    retrievals, night = fresh(), JULY + 16 * HOUR
    for day in (0, 1):
        scan(retrievals, DESERT, night + day * DAY, colder=-10)
    found = scan(retrievals, DESERT, night + 2 * DAY)
    assert found.images["cloud"].all() and Flag.COLD_START not in found.flags
    for time in (night + 2 * DAY + HOUR, night + 8 * DAY):
        other = scan(retrievals, DESERT, time)
        assert not other.images["cloud"].any() and Flag.COLD_START in other.flags


def test_overcast_days_do_not_enter_the_composite():
    retrievals = fresh()
    found = [scan(retrievals, SEA, JULY + day * DAY, colder=7) for day in range(5)]
    assert found[-1].images["cloud"].all()


def test_an_analysis_of_a_cold_spell_clears_the_ground():
    time = datetime(2024, 1, 15, 16, tzinfo=UTC)
    assert scan(fresh(), STEPPE, time, colder=15, split=False).images["cloud"].all()
    retrievals, usual = fresh(), places_at(time, *STEPPE)
    retrievals.observe(field("skin_temperature", usual.skin[1, 0] - 15, time))
    assert not scan(retrievals, STEPPE, time, colder=15, split=False).images["cloud"].any()


def test_sunlit_snow_is_clear_and_cloud_over_it_dims_the_sun():
    noon = datetime(2024, 1, 15, 4, 30, tzinfo=UTC)
    found = scan(fresh(), STEPPE, noon, colder=half(25), reflectance=0.7)
    assert not found.images["cloud"][:, 34:].any()
    assert 0.9 < found.images["clear_sky_index"][:, 34:].mean() < 1.25
    assert 0.2 < found.images["clear_sky_index"][:, :30].mean() < 0.6


def test_the_albedo_of_earlier_days_tells_thin_cloud_from_bright_ground():
    def index(albedo):
        retrievals, noon = fresh(), JULY + 3 * HOUR
        for day in (0, 1):
            scan(retrievals, DESERT, noon + day * DAY, reflectance=albedo)
        return scan(retrievals, DESERT, noon + 2 * DAY, colder=14, reflectance=0.4).images[
            "clear_sky_index"
        ]

    assert index(0.12).mean() < index(0.38).mean() - 0.1


def test_sunlight_stays_sane_through_sunrise():
    for minutes in range(0, 180, 20):
        dawn = JULY + 18.5 * HOUR + timedelta(minutes=minutes)
        index = scan(fresh(), SEA, dawn, colder=half(40), reflectance=half(0.7, 0.1)).images[
            "clear_sky_index"
        ]
        assert 0 < index[:, :30].max() < 0.5 < index[:, 34:].min() <= index.max() < 1.3


def refit(retrievals, reference, hours):
    for hour in hours:
        time = JULY + hour * HOUR
        retrievals.observe(reference(time))
        found = scan(retrievals, SEA, time)
    return found


@pytest.mark.parametrize("kind", ["analysis", "sonde"])
def test_water_is_refitted_towards_what_was_measured(kind):
    def reference(time):
        return (
            field("water_vapour", 25, time) if kind == "analysis" else sounding("a", *SEA, 25, time)
        )

    before = scan(fresh(water_method="akatsuka"), SEA, JULY).images["water"].mean()
    after = refit(fresh(water_method="akatsuka"), reference, range(0, 96, 3))
    assert before > 38 and after.images["water"].mean() == pytest.approx(25, abs=2.5)
    assert "precipitable_water_refit" in after.origins
    labels = {"channels": "ahi-13", "reference": kind, "statistic": "bias"}
    assert 0 < REGISTRY.get_sample_value("amagumo_water_residual_mm", labels) < before - 25
    assert (
        refit(fresh(water_method="akatsuka", refit_water=False), reference, range(0, 24, 3))
        .images["water"]
        .mean()
        > 38
    )


@pytest.mark.parametrize("method", ["estimation", "akatsuka"])
def test_neither_the_order_of_scans_nor_a_restart_changes_the_results(method):
    def results(order, restart):
        retrievals, found = fresh(water_method=method), {}
        for hour in range(0, 66, 6):
            retrievals.observe(field("water_vapour", 35, JULY + hour * HOUR))
        for hour in order:
            if restart:
                state, retrievals = stored(retrievals), fresh(water_method=method)
                retrievals.restore(codec.build(RetrievalState, codec.loads(state)))
                scan(retrievals, SEA, JULY + hour * HOUR, colder=hour % 2, split=False)
            made = scan(retrievals, SEA, JULY + hour * HOUR, colder=hour % 2)
            found[hour] = (
                made.images["cloud"].tobytes(),
                made.images["water"].round(3).tobytes(),
                made.flags,
            )
        return found

    hours, late = [n * 3 + part for n in range(18) for part in (0, 0.5)], random.Random(1)
    assert results(hours, False) == results(
        sorted(hours, key=lambda h: h + 11 * late.random()), True
    )


def test_what_is_remembered_does_not_grow():
    retrievals, sizes = fresh(composite_days=2), []
    for day in range(12):
        refit(retrievals, lambda time: field("water_vapour", 35, time), [24 * day])
        sizes.append(len(stored(retrievals)))
    assert sizes[-1] < 1.05 * sizes[5]


def test_a_strip_of_space_gives_nothing():
    corner = Strip("Himawari-9", "AHI", "FLDK", JULY, 1, 1, JULY, *SHAPE, DISK)
    assert fresh().begin(corner, {Role.WINDOW: np.zeros(SHAPE, np.float32)})().images == {}


def test_a_table_of_the_wrong_kind_stops_the_start():
    with pytest.raises(InputError, match=r"sunlight\.json.*where a cloud_mask table is needed"):
        fresh(cloud_mask=SHIPPED / "sunlight.json")


def test_a_warm_sea_beside_cold_land_is_clear_up_to_the_coast():
    strip = strip_at((38.0, 128.8), datetime(2024, 1, 15, 18, tzinfo=UTC))
    lat, lon = strip.projection.locate(*np.indices(SHAPE))
    places = places_at(strip.time, lat.ravel(), lon.ravel())
    sea, land = places.first_guess(10.41)
    assert 0.3 < places.on_land.mean() < 0.7 and np.median(sea[~places.on_land]) > land.max() + 8
    window = np.where(places.on_land, land, sea).reshape(SHAPE)
    cloud = fresh().begin(strip, {Role.WINDOW: window})().images["cloud"].ravel()
    assert cloud[~places.on_land].mean() < 0.01 and cloud[places.on_land].mean() < 0.1


def test_dry_ground_that_a_clear_night_has_cooled_is_not_cloud_on_a_cold_start():
    night = datetime(2024, 1, 15, 18, tzinfo=UTC)
    assert not scan(fresh(), STEPPE, night, colder=10).images["cloud"].any()


@pytest.mark.parametrize(
    ("place", "hour", "shortwave", "phase", "cloudy"),
    [
        (SEA, 15, 3, 1.5, True),
        (SEA, 3, 3, 1.5, False),
        (DESERT, 15, 3, 1.5, True),
        (DESERT, 15, 4, 7, False),
    ],
    ids=["sea fog", "day", "land fog", "sand"],
)
def test_fog_as_warm_as_the_ground_is_found_at_night(place, hour, shortwave, phase, cloudy):
    time = JULY + hour * HOUR
    usual = places_at(time, *place)
    column = first_column(usual, usual.on_land)
    bands = {
        Role.WINDOW: column.through(10.41, 0.6).seen,
        Role.SPLIT: column.through(12.38, 0.6).seen,
        Role.SHORTWAVE: column.through(3.89).seen - half(shortwave),
        Role.PHASE: column.through(8.59, 0.6).seen - half(phase),
    }
    images = {role: np.full(SHAPE, value, np.float32) for role, value in bands.items()}
    cloud = fresh().begin(strip_at(place, time), images)().whole().images["cloud"]
    assert (cloud[:, :32] == cloudy).all() and not cloud[:, 32:].any()


def test_the_analysis_fills_the_cloud_and_clear_sky_nearby_corrects_it():
    retrievals, usual = fresh(), places_at(JULY, *SEA).water[0]
    retrievals.observe(field("water_vapour", 0.85 * usual, JULY))
    found = scan(retrievals, SEA, JULY, colder=half(40))
    water, whole, guess, error = (
        found.images[f"water{part}"] for part in ("", "_all_sky", "_guess", "_error")
    )
    assert np.isnan(water[:, :32]).all() and np.allclose(guess, 0.85 * usual, atol=0.2)
    assert guess[0, -1] + 2 < water[0, -1] < usual + 2 and error[0, -1] < error[0, 0]
    assert guess[0, 0] < whole[0, 0] < whole[0, 24] < water[0, -1]
    assert np.flatnonzero(found.marks[Flag.CLOUD_EDGE][0] == 1).tolist() == [32]
