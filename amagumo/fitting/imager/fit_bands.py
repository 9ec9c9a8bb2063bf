"""Fitting the two numbers of the physical retrievals, and scoring both with sites left out."""

from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

import numpy as np

from amagumo.fitting.imager import scoring, truth
from amagumo.fitting.imager.methods import Pixels
from amagumo.fitting.imager.rows import SPLIT, WINDOW
from consumers.retrievals import bands, estimation
from consumers.retrievals.bands import BandModel
from streamer.earth.air import Array
from streamer.fitted import Fitted

_FEWEST = 20  # rows
_STRENGTHS = np.arange(0.4, 1.11, 0.05).round(2)
_WIDENINGS = np.arange(0, 0.31, 0.02).round(2)
_WITHIN = 0.683  # the share of a normal distribution within one standard deviation


def fit(pixels: Pixels) -> Fitted:
    rows, source = pixels.rows, pixels.rows.table.source
    rows.require(WINDOW, SPLIT, truth.WATER)
    measured, label = rows.column(*truth.WATER, unit="mm", within=(0, 120)), truth.cloud(rows)
    labelled = (np.where(np.isnan(label), pixels.cloud, label) == 0) & np.isfinite(measured)
    clear = labelled & (pixels.cloud == 0) & np.isfinite(rows.difference)
    scoring.enough(source, clear, _FEWEST, "clear rows with their water")
    height = np.full(len(rows), np.nan)
    if rows.table.has(*truth.HEIGHT, *truth.PRESSURE):
        height = truth.cloud_top(rows)[0]
    cloudy = np.isfinite(height + rows.difference) & (label != 0)
    usual, everywhere = pixels.library.band_model, np.ones(len(rows), np.float32)

    # The strength is the one that best explains the bands, given the true water.
    known = replace(
        rows.places, water=np.where(clear, measured, 1), water_analysed=np.ones_like(clear)
    )
    first = estimation.first_column(known, rows.land)
    costs = np.array(
        [
            estimation.estimate(known, first, pixels.bands(BandModel(s, 0))).cost
            for s in _STRENGTHS.tolist()
        ]
    )
    tops = cache(lambda model: pixels.layer_tops(everywhere, model))
    waters = cache(lambda strength: pixels.estimate(BandModel(strength, 0)))

    def model(some: Array) -> BandModel:
        strength = float(_STRENGTHS[costs[:, some & clear].sum(axis=1).argmin()])
        if (some & cloudy).sum() < _FEWEST or len(pixels.bands(usual)) == 2:
            return BandModel(strength, usual.widening)
        found = (tops(BandModel(strength, widening)) for widening in _WIDENINGS.tolist())
        within = [np.mean((abs(t.height - height) <= t.height_std)[some & cloudy]) for t in found]
        return BandModel(strength, float(_WIDENINGS[np.abs(np.array(within) - _WITHIN).argmin()]))

    folds = scoring.Folds.of(clear | cloudy, site=rows.site, day=scoring.local_day(rows))
    water = folds.predictions(lambda some: waters(model(some).strength).water)
    stated = folds.predictions(lambda some: waters(model(some).strength).error)
    constant = folds.predictions(lambda some: everywhere * _mean(measured, some & clear))
    scores: dict[str, object] = {
        "scored": folds.scheme,
        "water": scoring.errors((water - measured)[clear], "mm"),
        "its_stated_error": f"{np.sqrt(np.mean(stated[clear] ** 2)):.2f} mm",
        "its_share_of_clear_rows": f"{clear.sum() / labelled.sum():.1%}",
        "first_guess": scoring.errors((rows.places.water - measured)[clear], "mm"),
        "constant_water": scoring.errors((constant - measured)[clear], "mm"),
    }
    if (detected := cloudy & (pixels.cloud == 1)).any():
        error = folds.predictions(lambda some: tops(model(some)).height) - height
        stated = folds.predictions(lambda some: tops(model(some)).height_std)
        for name, scored in ("cloud_top", cloudy), ("detected_cloud_top", detected):
            scores[name] = scoring.errors(error[scored] / 1000, "km")
            scores[f"{name}_within_its_error"] = f"{np.mean((abs(error) <= stated)[scored]):.1%}"
        constant = folds.predictions(lambda some: everywhere * _mean(height, some & cloudy))
        scores["constant_top"] = scoring.errors((constant - height)[cloudy] / 1000, "km")
    rebuild = f"amagumo fit bands {Path(source).name} --sensor {rows.sensor.channels.name}"
    rebuild += " --output band_model.json"
    origin = f"a physical model, with two numbers {scoring.fitted_on(rows, clear | cloudy)}"
    return Fitted(bands.KIND, origin, rebuild, asdict(model(clear | cloudy)), scores)


def _mean(values: Array, some: Array) -> float:
    return float(values[some].mean()) if some.any() else np.nan
