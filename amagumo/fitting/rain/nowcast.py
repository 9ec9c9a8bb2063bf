"""Fits the nowcast's regression, lead by lead."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import nnls

from amagumo.fitting.rain.cases import Case
from amagumo.fitting.rain.practice import filter_of, live_runs
from consumers.kernels.threads import Field
from consumers.rain.science import nowcast, relation
from consumers.rain.science.filter import SPEED_RATIO
from consumers.rain.science.nowcast import LEADS, PREDICTORS, Regression
from consumers.rain.science.scales import shrink
from consumers.rain.science.table import Parameters


def fit_nowcast(model: Parameters, cases: Sequence[Case]) -> Regression:
    gathered: list[list[Field]] = [[] for _ in range(LEADS)]
    for lead, blocks in _forecasts(model, cases):
        gathered[lead].append(blocks)
    weights, variances = [], []
    for parts in gathered:
        *predictors, mean, square, scale = np.concatenate(parts, axis=1).astype(np.float64)
        # Decaying cloud takes rain away; every other predictor can only add to it.
        signs = np.array([1] * (PREDICTORS - 1) + [-1])
        fields, wide = np.stack(predictors), predictors[nowcast.WIDEST]
        weight = signs * _positive_fit(fields * signs[:, None], mean, wide)
        rain = np.maximum(weight @ fields, 0)
        # Showers that are not yet born are missing, and the total should not lack them.
        weight[nowcast.WIDEST] += max(mean.sum() - rain.sum(), 0) / (wide.sum() + 1e-9)
        rain = np.maximum(weight @ fields, 0)
        terms = np.stack(nowcast.variance_terms(rain, wide)) * scale**2
        missed = square + rain * (rain - 2 * mean)
        variance = _positive_fit(terms, missed, rain * rain)
        weights.append(weight)
        variances.append(variance * missed.sum() / ((variance @ terms).sum() + 1e-9))
    return Regression(np.array(weights, np.float32), np.array(variances, np.float32))


def _forecasts(model: Parameters, cases: Sequence[Case]) -> Iterator[tuple[int, Field]]:
    """For each hour and lead: predictors, the reference's mean and mean square, error scale."""
    for case, closed in live_runs(model, cases):
        mesh = filter_of(model, case).mesh
        for index, (state, _) in enumerate(closed):
            fields = nowcast.predictors(state, mesh)
            scale = relation.error_scale(state.relation.innovations, mesh.blocks)
            for lead in range(min(LEADS, len(case.rain) // 2 - index - 1) * (index >= 2)):
                truth = case.hourly(index + 1 + lead)
                mean, square = shrink(truth, mesh.factor), shrink(truth * truth, mesh.factor)
                known = np.isfinite(mean + shrink(state.rain.astype(np.float32), mesh.factor))
                moved = nowcast.ahead(fields, state, lead, SPEED_RATIO, mesh)
                yield lead, np.stack([*moved, mean, square, scale])[:, known][:, ::7]


def _positive_fit(fields: np.ndarray, target: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Least squares with no negative weight, trusting samples less as `scatter` grows."""
    root = 1 / np.sqrt(scatter + 0.5)
    orthogonal, triangle = np.linalg.qr((fields * root).T)
    return nnls(triangle, orthogonal.T @ (target * root))[0]
