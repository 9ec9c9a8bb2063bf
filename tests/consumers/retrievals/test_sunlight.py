"""Sunlight against the paper's equations, a pyranometer, pvlib and a radiative transfer code."""

from dataclasses import astuple
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy import optimize

from consumers.retrievals import daylight, sunlight, visible
from consumers.retrievals.library import Library
from consumers.retrievals.settings import RetrievalSettings
from streamer.earth import air, sun
from tests.consumers.retrievals.test_segment import SEA, fresh, half, scan
from tests.support.weather import JULY

PENN_STATE = pvlib.location.Location(40.72, -77.93, altitude=376)


def test_the_shipped_parameters_are_the_defaults_and_the_papers_can_be_chosen():
    assert Library(RetrievalSettings()).sunlight == sunlight.DEFAULT
    papers = Library(RetrievalSettings(sunlight_method="kozan")).sunlight
    assert astuple(papers) == (1.25, 1.9, 0.0025, 0.01, 1, 0.875, False)


@pytest.mark.parametrize("tuned", [sunlight.Parameters(), sunlight.ONE_SITE, sunlight.UNCALIBRATED])
@pytest.mark.parametrize("seen", [0.12, 0.15, 0.2, 0.4, 0.7, 1.1])
def test_sunlight_solves_the_papers_equations(tuned, seen):
    cos_sun, cos_view, mm, clear_sky = 0.8, 0.7, 30.0, 0.125
    alpha, alpha_1 = 0.28 / (1 + 6.43 * cos_sun), 0.0685

    def passes(cm):  # 1 - a(u)
        return 1 - tuned.attenuation * (0.099 * cm**0.34 if cm > 0.5 else 0.14 * cm**0.44)

    (down, up), (down_t, up_t), (down_b, up_b) = (
        [passes(share * mm / 10 / cosine) for cosine in (cos_sun, cos_view)]
        for share in (1, tuned.water_above, 1 - tuned.water_above)
    )
    ground = np.clip((clear_sky - alpha) / ((1 - alpha) * down * up * (1 - alpha_1)), 0.02, 0.4)

    def eq_4(cloud):
        through = (1 - cloud - tuned.cloud_absorption * cloud) ** 2 * down_b * ground * up_b
        return alpha + (1 - alpha) * down_t * (1 - alpha_1) * up_t * (cloud + through)

    expected = (1 - alpha) * down * (1 + ground * alpha_1)
    if seen > tuned.threshold * clear_sky:
        cloud = min(optimize.brentq(lambda c: eq_4(c) - seen, 0, 2), tuned.most_cloud_albedo)
        left = max(1 - cloud - tuned.cloud_absorption * cloud, 0.02)
        expected = (1 - alpha) * down_t * left * down_b
    values = np.float32([[cos_sun], [cos_view], [mm], [clear_sky], [seen], [0]])
    optics, no = sunlight.Optics.of(*values[:4], tuned), values[5]
    found = sunlight.transmittance(values[4], optics, no, no, no, no, values[0], no, tuned)
    assert found[0] == pytest.approx(expected, abs=1e-4)


def test_the_hourly_reference_is_the_true_mean_at_sunrise_and_zero_at_night():
    start, lon = JULY + timedelta(hours=5), np.array([-40.0, 10, 100])
    seconds = start.timestamp() + np.arange(0.5, 3600)[:, None]
    mean = np.mean(sunlight.reference_sky(seconds, 0.0, lon), axis=1)
    assert mean[0, 0] == 0 < mean[0, 1] < 50
    assert sunlight.hourly_reference(start, 0.0, lon) == pytest.approx(mean, abs=0.3)


@pytest.mark.parametrize(
    ("mm", "height", "aerosol"), [(8, 0, 0.05), (25, 0, 0.1), (55, 0, 0.12), (6, 1700, 0.03)]
)
@pytest.mark.parametrize("cos_sun", [0.5, 0.95])
def test_the_clear_sky_is_near_solis_from_dry_hills_to_the_tropics(mm, height, aerosol, cos_sun):
    elevation, pressure = np.degrees(np.arcsin(cos_sun)), pvlib.atmosphere.alt2pres(height)
    theirs = pvlib.clearsky.simplified_solis(elevation, aerosol, mm / 10, pressure, 1361)
    clear = 1361 * sunlight.Optics.of(cos_sun, 0.7, mm, 0.12, sunlight.DEFAULT, height).clear
    beam = clear * sunlight.clear_beam_share(cos_sun, mm, height)
    print(
        f"global {clear * cos_sun / theirs['ghi'] - 1:+.1%}, beam {beam / theirs['dni'] - 1:+.1%}"
    )
    assert clear * cos_sun == pytest.approx(theirs["ghi"], rel=0.06)
    assert beam == pytest.approx(theirs["dni"], rel=0.12)


@pytest.fixture(scope="module")
def day(shared):
    """Each minute at Penn State, with our clear sky and its beam on a level surface."""
    day = pvlib.iotools.read_surfrad(shared / "data/stations/psu19209.dat")[0]
    day = day[day.solar_zenith < 84].dropna(subset=["ghi", "dni", "dhi"])
    vapour = air.vapour_pressure(day.temp_air + air.FREEZING) * day.relative_humidity
    vapour = np.log(vapour / 611.2)
    water = air.water_from_dew_point(air.FREEZING + 243.5 * vapour / (17.67 - vapour))
    cos_sun = np.cos(np.radians(day.solar_zenith))
    optics = sunlight.Optics.of(cos_sun, 0.68, water, 0.12, sunlight.DEFAULT, PENN_STATE.altitude)
    clear = optics.clear * cos_sun * sun.extraterrestrial(day.index.tz_localize(None).to_numpy())
    beam = clear * sunlight.clear_beam_share(cos_sun, water, PENN_STATE.altitude)
    return day.assign(cos_sun=cos_sun, direct=day.dni * cos_sun, clear=clear, beam=beam)


def rmse(name, error):
    value = np.sqrt((error**2).mean())
    print(f"{name}: bias {error.mean():+.0f}, RMSE {value:.0f} W/m² of {len(error)}")
    return value


def test_the_clear_sky_agrees_with_a_pyranometer_on_a_hazy_summer_day(day):
    # Sunny minutes, with no light thrown in by clouds nearby.
    day = day[(day.dni > 450) & (day.dhi < 140) & (day.solar_zenith < 75)]
    theirs = PENN_STATE.get_clearsky(day.index)
    print(f"mean {day.ghi.mean():.0f} W/m²")
    assert len(day) > 50 and rmse("global", day.clear - day.ghi) < 0.1 * day.ghi.mean()
    rmse("Ineichen's global", theirs.ghi - day.ghi)
    assert rmse("direct", day.beam - day.direct) < 0.25 * day.direct.mean()
    rmse("Ineichen's direct", theirs.dni * day.cos_sun - day.direct)
    ours = rmse("diffuse", day.clear - day.beam - day.dhi)
    assert ours < rmse("Ineichen's diffuse", theirs.dhi - day.dhi)


def test_measured_sunlight_is_split_into_direct_and_diffuse_as_well_as_by_pvlib(day):
    given = day.ghi, day.solar_zenith, day.index
    pressure = 100 * day.pressure
    directs = {
        "ours": np.minimum(day.beam * (day.ghi / day.clear).map(daylight.beam_left), day.ghi),
        "Erbs": pvlib.irradiance.erbs(*given).dni * day.cos_sun,
        "DISC": pvlib.irradiance.disc(*given, pressure).dni * day.cos_sun,
        "DIRINT": pvlib.irradiance.dirint(*given, pressure).fillna(0) * day.cos_sun,
    }
    hours, scores = day.index.floor("h"), {}
    print(day[["direct", "dhi"]].groupby(hours).mean().mean().round().to_dict())
    for name, direct in directs.items():
        errors = pd.DataFrame(
            {"direct": direct - day.direct, "diffuse": day.ghi - direct - day.dhi}
        )
        scores[name] = [rmse(f"{name} {c}", e) for c, e in errors.groupby(hours).mean().items()]
    assert (np.array(scores["ours"]) <= np.min(list(scores.values()), axis=0)).all()


# Reflectances of grey ground under clean air, in a 1 km band and at 0.64 µm, by PythonicDISORT.
@pytest.mark.parametrize(
    ("wavelength", "cosines", "seen", "red"),
    [
        (0.47, (0.9, 0.8, 0.83), (0.105, 0.333, 0.705), (0.048, 0.290, 0.660)),
        (0.47, (0.5, 0.5, -0.41), (0.179, 0.377, 0.701), (0.065, 0.286, 0.625)),
        (0.47, (0.25, 0.4, 0.98), (0.499, 0.662, 0.931), (0.172, 0.365, 0.662)),
        (0.51, (0.5, 0.7, 0.96), (0.147, 0.363, 0.709), (0.076, 0.303, 0.652)),
        (0.51, (0.12, 0.6, 0.02), (0.243, 0.390, 0.623), (0.112, 0.275, 0.524)),
    ],
)
def test_a_blue_or_green_band_is_turned_into_the_red(wavelength, cosines, seen, red):
    cos_sun, cos_view, cos_phase = cosines
    places = SimpleNamespace(cos_sun=cos_sun, cos_view=cos_view, cos_phase=cos_phase, ground=0.0)
    offset, gain = visible.red_line(wavelength, places)
    assert offset + gain * np.array(seen) == pytest.approx(red, abs=0.02)


def test_the_infrared_alone_lets_most_light_through_thin_cloud_and_little_through_deep():
    deficit, excess = np.float32([[3, 20, 20, 80], [0, 5, 0, 0]])
    scattered, cirrus, stratus, deep = np.vectorize(daylight.dimming)(1, deficit, excess, 0.9)
    assert min(scattered, cirrus) > 0.75 and 0.25 < stratus < 0.5 and deep < 0.15


def test_there_is_no_seam_where_the_visible_band_takes_over_at_sunrise():
    """A simulated cloud that is thin to the infrared, and thick to the eye."""
    times = [JULY + timedelta(hours=19, minutes=minutes) for minutes in range(0, 120, 3)]
    assert sun.cos_zenith(times[0], *SEA) < 0 < 0.3 < sun.cos_zenith(times[-1], *SEA)
    scans = (scan(fresh(), SEA, time, colder=half(8), reflectance=half(0.8, 0.1)) for time in times)
    left = np.array(
        [(s.images["clear_sky_index"] / s.images["cloudless_index"])[24] for s in scans]
    )
    assert left[0, 10] > 0.35 > 0.15 > left[-1, 10]
    assert np.abs(np.diff(left[:, [10, 50]], axis=0)).max() < 0.1 * np.ptp(left[:, 10])
