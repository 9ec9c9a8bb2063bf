"""Fitting the monthly coefficients of the water equation."""

from pathlib import Path

import numpy as np

from amagumo.fitting.imager import scoring, truth
from amagumo.fitting.imager.methods import Pixels
from amagumo.fitting.imager.rows import SPLIT, WINDOW, Rows
from consumers.retrievals import library, simulation, water
from consumers.retrievals.channels import MTSAT, Channels
from consumers.retrievals.library import WaterEquation
from consumers.retrievals.water import Sums
from consumers.weather.sondes import FEWEST_COMPARISONS, SCREENING_LIMIT
from streamer.earth.air import Array
from streamer.fitted import Fitted

_FEWEST = 20  # rows


def default(pair: Channels) -> Fitted:
    """The paper's table for its own channels; for others, a fit to simulated skies."""
    if pair == MTSAT:
        return library.shipped(water.KIND, pair)
    coefficients = np.tile(Sums.of(*simulation.clear_skies(pair)).solve(), (12, 1))
    origin = "a physical default, fitted to simulated clear skies"
    values = {"channels": pair.name, "coefficients": coefficients.round(3)}
    rebuild = f"amagumo fit water --sensor {pair.name} --output water.json"
    return Fitted(water.KIND, origin, rebuild, values)


def fit(pixels: Pixels, prior_share: float) -> Fitted:
    rows, pair, seen = pixels.rows, pixels.rows.sensor.channels, pixels.sight
    rows.require(WINDOW, SPLIT, truth.WATER)
    measured = rows.column(*truth.WATER, unit="mm", within=(0, 120))
    label = truth.cloud(rows)
    clear = np.where(np.isnan(label), pixels.cloud, label) == 0
    screened = _screened_out(rows, measured, clear)
    candidates = clear & np.isfinite(measured) & ~screened
    terms = water.terms(seen)
    used = candidates & np.isfinite(terms).all(axis=1) & (seen.cos_view >= water.LOWEST_VIEW)
    scoring.enough(rows.table.source, used, _FEWEST, "clear rows warmer than the air at 700 hPa")
    base = default(pair)
    usual = base.array("coefficients")

    def monthly(some: Array) -> Array:
        coefficients = usual.copy()
        for month in np.unique(rows.months[some]):
            chosen = some & (rows.months == month)
            sums = Sums.of(seen.take(chosen), measured[chosen])
            equation = WaterEquation(usual[month - 1], pair, base)
            coefficients[month - 1] = equation.refitted(
                sums, prior_share * chosen.sum()
            ).coefficients
        return coefficients

    def retrieved(coefficients: Array) -> Array:
        return np.maximum((terms * coefficients[rows.months - 1]).sum(axis=1), 0)

    folds = scoring.Folds.of(used, site=rows.site, day=scoring.local_day(rows))
    found = {
        "fitted": folds.predictions(lambda some: retrieved(monthly(some))),
        "a_constant": folds.predictions(lambda some: np.full(len(rows), measured[some].mean())),
        "the_default": retrieved(usual),
    }
    scores: dict[str, object] = {"scored": folds.scheme}
    scores |= {name: scoring.errors((x - measured)[used], "mm") for name, x in found.items()}
    scores["clear_rows_with_no_value"] = int((candidates & ~used).sum())
    if rows.places.water_analysed.any():
        scores["sites_screened_out"] = np.unique(rows.site[screened]).size
    months = np.unique(rows.months[used])
    origin = f"month {', '.join(map(str, months))} {scoring.fitted_on(rows, used)}"
    if months.size < 12:
        origin += f"; the other months are {base.origin}"
    name = Path(rows.table.source).name
    rebuild = f"amagumo fit water {name} --sensor {pair.name} --prior-share {prior_share:g}"
    rebuild += " --output water.json"
    values = {"channels": pair.name, "coefficients": monthly(used).round(3)}
    return Fitted(water.KIND, origin, rebuild, values, scores)


def _screened_out(rows: Rows, measured: Array, clear: Array) -> Array:
    """The rows of each station that differs too much from the analysis (Akatsuka et al., 3.1)."""
    known = clear & rows.places.water_analysed & np.isfinite(measured)
    count = np.bincount(rows.site, known)
    squares = np.bincount(rows.site, np.where(known, measured - rows.places.water, 0) ** 2)
    return ((count >= FEWEST_COMPARISONS) & (squares >= count * SCREENING_LIMIT**2))[rows.site]
