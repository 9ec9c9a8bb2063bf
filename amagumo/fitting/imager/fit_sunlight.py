"""Calibrating the sunlight model one parameter at a time (Kozan et al., section 4.2)."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from amagumo.fitting.imager import scoring, truth
from amagumo.fitting.imager.methods import Pixels
from amagumo.fitting.imager.rows import REFLECTANCE
from consumers.retrievals import library, sunlight
from consumers.retrievals.sunlight import DEFAULT, ONE_SITE, UNCALIBRATED, Parameters
from streamer.earth.air import Array
from streamer.errors import InputError
from streamer.fitted import Fitted

_FEWEST = 10  # rows
# In the paper's order. The ranges are what is physically credible, so that a few odd days cannot
# carry a parameter to where it would spoil others.
_CANDIDATES = {
    "threshold": np.linspace(1.0, 1.5, 11),
    "attenuation": np.linspace(1.0, 2.5, 61),
    "water_above": np.array([0.0025, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5]),
    "cloud_absorption": np.linspace(0.0, 0.1, 11),
    "albedo_factor": np.linspace(0.7, 1.6, 10),
    "most_cloud_albedo": np.linspace(0.75, 0.95, 9),
}


def default() -> Fitted:
    """The shipped table, with the values that the model states as its defaults."""
    return replace(library.shipped(sunlight.KIND), values=DEFAULT.values())


def fit(pixels: Pixels, only: Sequence[str] = ()) -> Fitted:
    """With `only`, the other parameters keep their defaults."""
    if unknown := set(only) - set(_CANDIDATES):
        raise InputError("--only", f"{min(unknown)!r} is not one of {', '.join(_CANDIDATES)}.")
    rows = pixels.rows
    rows.require(REFLECTANCE, truth.SUNLIGHT)
    measured = rows.column(*truth.SUNLIGHT, unit="W/m2", within=(-50, 2000))
    used = np.isfinite(measured + pixels.irradiance(DEFAULT)) & (rows.places.cos_sun > 0)
    scoring.enough(rows.table.source, used, _FEWEST, "daytime rows with a measurement")
    hour = np.unique(
        np.column_stack([rows.site, rows.seconds // 3600]), axis=0, return_inverse=True
    )[1]

    def hourly_error(found: Array, some: Array) -> Array:
        count = np.bincount(hour[some])
        return np.bincount(hour[some], (found - measured)[some])[count > 0] / count[count > 0]

    def calibrated(some: Array) -> Parameters:
        tuned = DEFAULT
        for name, values in _CANDIDATES.items():
            if some.sum() >= _FEWEST and (name in only or not only):
                changes: list[dict[str, Any]] = [{name: float(value)} for value in values]
                trials = [tuned, *(replace(tuned, **change) for change in changes)]
                misfit = [np.mean(hourly_error(pixels.irradiance(t), some) ** 2) for t in trials]
                tuned = trials[int(np.argmin(misfit))]
        return tuned

    folds = scoring.Folds.of(used, day=scoring.local_day(rows), site=rows.site)
    found = {
        "fitted": folds.predictions(lambda some: pixels.irradiance(calibrated(some))),
        "the_paper's_parameters": pixels.irradiance(ONE_SITE),
        "uncalibrated": pixels.irradiance(UNCALIBRATED),
        "the_paper's_for_maps": pixels.irradiance(Parameters()),
        "the_defaults": pixels.irradiance(DEFAULT),
    }
    scores: dict[str, object] = {"scored": f"as hourly means, {folds.scheme}"}
    scores |= {name: scoring.errors(hourly_error(x, used), "W/m²") for name, x in found.items()}
    rebuild = (
        f"amagumo fit sunlight {Path(rows.table.source).name} --sensor {rows.sensor.channels.name}"
    )
    rebuild += "".join(f" --only {name}" for name in only) + " --output sunlight.json"
    origin = scoring.fitted_on(rows, used)
    if only:
        origin = f"the default values, with {' and '.join(only)} {origin}"
    values = calibrated(used).values()
    return Fitted(sunlight.KIND, origin, rebuild, values, scores)
