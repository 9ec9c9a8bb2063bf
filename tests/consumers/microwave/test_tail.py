"""How reported rain grows with true rain. The input is simulated with our own forward model, so
this shows that the retrieval can reach heavy rain, and not that it is right there.
"""

from dataclasses import replace

import numpy as np
import pytest

from amagumo.fitting.microwave.matchups import retrieve_columns, scene_from
from amagumo.simulation.overpasses import Track, temperatures, track
from consumers.microwave.calibration import load_calibration
from consumers.microwave.tables import load_tables
from streamer.radiometers import RADIOMETERS
from tests.support.storm import at

RAINS = np.array([1, 3, 10, 20, 40, 80, 120.0])  # mm/h
PLACES = {
    "tropical ocean": (12, 180),
    "frontal ocean": (38, 170),
    "Congo": (1, 23),
    "Amazon": (-5, -62),
    "eastern United States": (36, -84),
    "coast of Sumatra": (-0.95, 100.35),
}
OVERSTATING = {
    "Congo": ["TMI"],
    "Amazon": ["TMI", "GMI", "AMSR", "AMSRE", "AMSR2", "AMSUB", "MHS", "MWI"],
}


def reported(sensor, place, calibration):
    """The mean for each of RAINS along half a scan, in September's normal weather."""
    radiometer, time = RADIOMETERS[sensor], at(0).replace(month=9)
    path = track(sensor, time, *place, scans=len(RAINS))
    incidence = path.incidence[:, : radiometer.pixels // 2 : 3]
    lat, lon = (np.full_like(incidence, degrees) for degrees in place)
    kelvin = temperatures(sensor, Track(path.time, lat, lon, incidence), RAINS[:, None] + 0 * lat)
    columns = {f"tb_{role}": kelvin[..., k] for k, role in enumerate(radiometer.roles)}
    columns |= {"lat": lat, "lon": lon, "incidence": incidence, "month": 9 + 0 * lat}
    flat = {name: values.ravel() for name, values in columns.items()}
    rain = retrieve_columns(load_tables(radiometer), flat, calibration).rate
    return rain.reshape(lat.shape).mean(1)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("sensor", RADIOMETERS)
def test_simulated_rain_is_reported_heavier_all_the_way_to_120(sensor, place):
    for calibration in load_calibration(), None:
        rain = reported(sensor, PLACES[place], calibration)
        print(sensor, place, "calibrated" if calibration else "physical", rain.round(1))
        assert (rain[1:] > 1.05 * rain[:-1]).all()


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("sensor", RADIOMETERS)
def test_simulated_rain_is_reported_at_a_fifth_to_three_times_its_rate(sensor, place, request):
    if sensor in OVERSTATING.get(place, ()):
        reason = "the radar finds 3 to 4 mm/h under the ice that the model gives 1 mm/h here"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    for calibration in None, load_calibration():
        rain = reported(sensor, PLACES[place], calibration)
        assert (rain > RAINS / 5).all()
        assert (rain < RAINS * 3).all()


def test_a_calibration_with_no_responses_states_no_bias():
    shipped = load_calibration()
    older = {key: replace(one, response=None) for key, one in shipped.corrections.items()}
    columns = {f"tb_{role}": np.array([250.0]) for role in RADIOMETERS["GMI"].roles}
    columns |= {"lat": np.array([0.0]), "lon": np.array([180.0])}
    scene, _ = scene_from(shipped.reference, columns)
    for calibration, biased in ((shipped, True), (replace(shipped, corrections=older), False)):
        responses, (place,) = calibration.responses(scene)
        assert np.allclose(responses[place].expected(RAINS), RAINS) != biased
