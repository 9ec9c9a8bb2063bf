"""Fits each part of the table in turn, by running the filter with the parts fitted so far."""

import shlex
from collections.abc import Callable, Sequence

import numpy as np

from amagumo.fitting.rain.cases import Case, smoothed_maps
from amagumo.fitting.rain.nowcast import fit_nowcast
from amagumo.fitting.rain.practice import filter_of, hours_of, live_runs, smoothing_feeds
from amagumo.fitting.rain.prior import fit_pattern, fit_prior, with_pattern
from amagumo.fitting.rain.samples import backward_samples, forward_samples
from amagumo.fitting.rain.scores import HEAVY, Pairs, pair
from amagumo.fitting.rain.training import train, untrained
from consumers.rain.science import memory, smoother
from consumers.rain.science.accumulation import PeakCorrection, correct_peaks
from consumers.rain.science.clouds import FEATURES
from consumers.rain.science.nowcast import LEADS, PREDICTORS, VARIANCE_TERMS, Regression
from consumers.rain.science.relation import Prior
from consumers.rain.science.table import KIND, VERSION, Parameters
from streamer.fitted import Fitted

STEPS = 3000  # of each network, for each case
SMOOTHED_AREA = 0.85  # of heavy rain; more would cost the smoothed map its correlation
GREATEST_SLOPE = 0.8


def fit_table(
    cases: Sequence[Case], steps: int = STEPS, report: Callable[[str], object] = lambda _: None
) -> Fitted:
    count = len(FEATURES)
    model = Parameters(
        Prior(np.eye(count)[0], np.eye(count)),
        untrained(len(memory.PREDICTORS), memory.RATES),
        untrained(len(smoother.PREDICTORS), smoother.RATES),
        Regression(np.zeros((LEADS, PREDICTORS), "f4"), np.zeros((LEADS, VARIANCE_TERMS), "f4")),
    )
    report("Fitting the relation of infrared to rain")
    model = model._replace(prior=fit_prior(model, cases))
    layers, borrowed = fit_pattern(model, cases, steps, report)
    model = with_pattern(model._replace(pattern=layers), cases)
    report("Fitting the forward filter")
    forward = train(forward_samples(model, cases), memory.RATES, steps, len(cases))
    model = model._replace(forward=forward)
    model = model._replace(forward_peaks=_fit_peaks(_first_issues(model, cases)))
    model = model._replace(coherence=1 / _first_issues(model, cases).error_ratio())
    report("Fitting the smoother")
    backward = train(backward_samples(model, cases), smoother.RATES, steps, len(cases))
    model = model._replace(backward=backward)
    model = model._replace(backward_peaks=_fit_peaks(_smoothed(model, cases), SMOOTHED_AREA))
    report("Fitting the nowcast")
    model = model._replace(nowcast=fit_nowcast(model, cases))
    spans = (f"{case.name} ({len(case.rain) // 2} h from {case.start:%Y-%m-%d})" for case in cases)
    origin = (
        f"Fitted on NCEP/CPC merged infrared and NASA IMERG of {', '.join(spans)}, "
        f"with overpasses simulated from IMERG{borrowed}"
    )
    rebuild = f"amagumo fit rain {shlex.join(case.name for case in cases)} --output rain.json"
    return Fitted(KIND, origin, rebuild, model.values(), version=VERSION)


def _first_issues(model: Parameters, cases: Sequence[Case]) -> Pairs:
    runs = live_runs(model, cases)
    return Pairs.joined(pair(case, [hour for _, hour in run]).unseen for case, run in runs)


def _smoothed(model: Parameters, cases: Sequence[Case]) -> Pairs:
    parts = []
    for case in cases:
        rain_filter = filter_of(model, case)
        for passes in smoothing_feeds(case)[::2]:
            hours = hours_of(rain_filter, case, passes)
            parts.append(pair(case, hours, smoothed_maps(rain_filter, hours)).unseen)
    return Pairs.joined(parts)


def _fit_peaks(pairs: Pairs, area: float = 1.0) -> PeakCorrection:
    """The least with which heavy rain covers that share of its true area, at the true total."""
    wanted, rain = area * (pairs.truth >= HEAVY).sum(), pairs.rain[pairs.rain > 0]
    for slope in np.linspace(0, GREATEST_SLOPE, 41):
        corrected = correct_peaks(rain, PeakCorrection(np.float32(slope)))
        factor = np.clip(pairs.truth.sum() / (corrected.sum() + 1e-9), 0.6, 1.2)
        if (factor * corrected >= HEAVY).sum() >= wanted:
            break
    return PeakCorrection(np.float32(slope), np.float32(factor))
