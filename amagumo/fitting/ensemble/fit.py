"""The ensemble's few numbers, one group after another."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar, nnls
from scipy.special import ndtr

from amagumo.fitting.ensemble.records import MEMBERS, Record
from amagumo.fitting.held_out import NothingToLearnError
from consumers.ensemble import basins, chances
from consumers.ensemble.basins import Fallen
from consumers.ensemble.chances import Nearness
from consumers.ensemble.distribution import parametrise
from consumers.ensemble.noise import SCALES, Correlation
from consumers.ensemble.table import Calibration, Parameters, Persistence, Spread
from consumers.kernels.threads import Field
from streamer.bus.messages.floods import DURATIONS
from streamer.bus.messages.outlooks import HOURS_AHEAD

FIRST_GUESS = Parameters(
    Correlation((0.25,) * len(SCALES), 4.0),
    Spread(1.0, 0.6, 1.0),
    Persistence(0.8, 1.2),
    Calibration(0.0, 0.05, 1.0),
)
RAINING = 0.5  # mm/h; the errors of lighter rain do not count towards the correlation
DISTANCES, LAGS = np.array([1, 2, 4, 8, 16, 32]), np.array([1, 2, 3])  # cells, and hours
# Two days seldom reach the default thresholds, so shares of the lowest stand for the severities.
SHARES = np.array([0.45, 0.7, 1.0], np.float32)
HOURS_JUDGED = (1, 3, 6, 12, 24)  # each alone, and then all together
NEAR = 0.4  # a total with less `Nearness` has next to no chance
FEWEST_EVENTS = 200
_BOUNDS = 0.1, 5.0  # of a spread


class Trial(NamedTuple):
    """One issue against one set of thresholds. Arrays are (hours ahead, severity, box)."""

    hours: int | None  # the duration; None for all together
    near: Nearness
    outcome: Field  # 1 or 0; NaN without truth


def fit_parameters(records: Sequence[Record]) -> Parameters:
    """Raises NothingToLearnError."""
    parameters = replace(FIRST_GUESS, correlation=_correlation(records))
    fallen, observed = _fallen_spread(records, parameters)
    spread = Spread(fallen, observed, _nowcast_spread(records, parameters))
    parameters = replace(parameters, spread=spread, persistence=_persistence(records, parameters))
    return replace(parameters, calibration=_calibration(records, parameters))


def crps(members: Field, truth: Field) -> Field:
    """The continuous ranked probability score of members that lie along the first axis."""
    count = len(members)
    ranks = ((2 * np.arange(count) + 1 - count) / count**2).astype(np.float32)
    apart = np.tensordot(ranks, np.sort(members, axis=0), 1)
    return np.asarray(np.abs(members - truth).mean(axis=0) - apart)


def trials(record: Record, parameters: Parameters, nowcast: bool = True) -> Iterator[Trial]:
    limits = record.boxes.thresholds[..., :1] * SHARES
    for issue in record.issues:
        totals = chances.running_totals(record.members(issue, parameters, nowcast))
        true = record.true_totals(issue)
        for hours in (*HOURS_JUDGED, None):
            index = DURATIONS.index(hours) if hours else None
            own = np.s_[:, :] if index is None else np.s_[:, index : index + 1]
            ratio = chances.greatest_ratios(true[own], limits[own])[:, :, 0]
            outcome = np.where(np.isnan(ratio), np.float32(np.nan), ratio >= 1)
            yield Trial(hours, chances.nearness(totals[own], limits[own]), outcome)


def _correlation(records: Sequence[Record]) -> Correlation:
    """Of the noise that would have turned the nowcasts into the truth, in place."""
    pairs = np.zeros((len(DISTANCES) + len(LAGS), 6))
    for record in records:
        for issue in record.whole():
            found = _noise(issue.nowcast, record.truth[issue.hour : issue.hour + HOURS_AHEAD])
            apart = [(found[..., each:], found[..., :-each]) for each in DISTANCES]
            for index, (a, b) in enumerate(apart + [(found[lag:], found[:-lag]) for lag in LAGS]):
                both = np.isfinite(a + b)
                a, b = a[both], b[both]
                pairs[index] += len(a), a.sum(), b.sum(), a @ a, b @ b, a @ b
    if pairs[-1, 0] < FEWEST_EVENTS:
        raise NothingToLearnError("there is too little rain to fit the ensemble on.")
    enough = pairs[:, 0] >= FEWEST_EVENTS
    a, b, aa, bb, ab = (pairs[:, 1:] / np.maximum(pairs[:, :1], 1)).T
    seen = (ab - a * b) / np.sqrt((aa - a * a) * (bb - b * b) + 1e-12)
    degrees = DISTANCES * records[0].grid.step

    def solved(lifetime: float) -> tuple[np.ndarray, float]:
        levels = np.hstack(Correlation((), lifetime).levels(degrees, LAGS)).T
        # The heavy last row makes the weights add up to 1.
        return nnls(np.vstack([levels[enough], np.full(len(SCALES), 100)]), [*seen[enough], 100])

    lifetime = minimize_scalar(lambda x: solved(x)[1], bounds=(0.5, 24), method="bounded").x
    weights = solved(lifetime)[0]
    return Correlation(tuple((weights / weights.sum()).tolist()), float(lifetime))


def _noise(nowcast: np.ndarray, truth: Field) -> Field:
    """Where it stayed dry, that is the mean of all the noise that gives no rain."""
    scale, shift = nowcast.astype(np.float32)
    raining = scale > RAINING
    parametrise(scale, shift)
    scale, shift, true = scale[raining], shift[raining], truth[raining]
    dry = -np.exp(-0.5 * shift**2) / np.sqrt(2 * np.pi) / np.maximum(ndtr(-shift), 1e-30)
    found = np.full(truth.shape, np.nan, np.float32)
    found[raining] = np.where(true <= 0, dry, np.cbrt(true / scale) - shift).clip(-4, 4)
    return found


def _nowcast_spread(records: Sequence[Record], parameters: Parameters) -> float:
    """For the least CRPS of a sample of cells."""

    def loss(spread: float) -> float:
        tried, total = replace(parameters, spread=Spread(1, 1, spread)), 0.0
        for record in records:
            for issue in list(record.whole())[::2]:
                forecast = record.forecast(issue, tried)
                cells = np.flatnonzero(forecast.wet)[::13]
                truth = record.truth[issue.hour : issue.hour + HOURS_AHEAD].reshape(HOURS_AHEAD, -1)
                scores = crps(forecast.members(cells).swapaxes(0, 1), truth[:, cells])
                total += float(np.nansum(scores))
        return total

    options = {"xatol": 0.02}
    return float(minimize_scalar(loss, bounds=(0.4, 2.5), method="bounded", options=options).x)


def _fallen_spread(records: Sequence[Record], parameters: Parameters) -> list[float]:
    def tried(fallen: float, observed: float) -> Parameters:
        return replace(parameters, spread=Spread(fallen, observed, 1))

    return _best_for_boxes(records, tried, parameters.spread[:2], [_BOUNDS] * 2, ahead=False)


def _persistence(records: Sequence[Record], parameters: Parameters) -> Persistence:
    def tried(kept: float, spread: float) -> Parameters:
        return replace(parameters, persistence=Persistence(kept, spread))

    bounds = [(0.1, 1), _BOUNDS]
    return Persistence(*_best_for_boxes(records, tried, parameters.persistence, bounds, ahead=True))


def _best_for_boxes(
    records: Sequence[Record],
    tried: Callable[[float, float], Parameters],
    first: Sequence[float],
    bounds: Sequence[tuple[float, float]],
    ahead: bool,
) -> list[float]:
    """Two numbers, for the least CRPS of totals of 1 to 6 hours: those behind, or those ahead."""
    samples, way = [], np.s_[:] if ahead else np.s_[::-1]
    for record in records:
        for issue in list(record.whole())[::2]:
            wet = np.flatnonzero(issue.fallen.rain[-HOURS_AHEAD:].sum(axis=0) > 1)[::2]
            fallen = Fallen(*(rows[-1 if ahead else -HOURS_AHEAD :, wet] for rows in issue.fallen))
            end = issue.hour + HOURS_AHEAD * ahead
            truth = record.box_truth[end - HOURS_AHEAD : end, wet][way].cumsum(axis=0)
            nothing = np.full((HOURS_AHEAD, MEMBERS, len(wet)), np.nan, np.float32)
            samples.append((fallen, nothing, record.boxes.points[wet], issue.time, truth))

    def loss(values: np.ndarray) -> float:
        parameters, total = tried(*values.tolist()), 0.0
        for fallen, nothing, points, time, truth in samples:
            hourly = basins.members(fallen, nothing, points, time, parameters)
            hourly = hourly[-HOURS_AHEAD:] if ahead else hourly[:HOURS_AHEAD]
            total += float(np.nansum(crps(hourly[way].cumsum(axis=0).swapaxes(0, 1), truth)))
        return total

    options = {"xatol": 0.02, "fatol": np.inf}
    return list(
        minimize(loss, first, method="Nelder-Mead", bounds=bounds, options=options).x.tolist()
    )


def _calibration(records: Sequence[Record], parameters: Parameters) -> Calibration:
    """For the least Brier score, over every size, duration, severity and hour ahead."""
    samples = []
    for trial in (trial for record in records for trial in trials(record, parameters)):
        counted = (trial.near.mean > NEAR) & np.isfinite(trial.outcome)
        samples.append(np.stack([each[counted][::5] for each in (*trial.near, trial.outcome)]))
    mean, spread, outcome = np.hstack(samples).astype(np.float64)
    if outcome.sum() < FEWEST_EVENTS:
        raise NothingToLearnError("there is too little heavy rain to calibrate chances on.")

    def loss(values: np.ndarray) -> float:
        found = chances.passing(Nearness(mean, spread), Calibration(*values))
        return float(np.square(found - outcome).sum() / outcome.sum())

    bounds = (-0.5, 0.5), (0.01, 1), (0.01, 10)
    return Calibration(*minimize(loss, parameters.calibration, bounds=bounds).x.tolist())
