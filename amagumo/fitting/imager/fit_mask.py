"""Fitting the cloud mask's discriminant."""

from pathlib import Path

import numpy as np

from amagumo.fitting.imager import scoring, truth
from amagumo.fitting.imager.methods import Pixels
from amagumo.fitting.imager.rows import WINDOW
from consumers.retrievals import cloud_mask
from consumers.retrievals.cloud_mask import Discriminant, Evidence
from streamer.earth.air import Array
from streamer.fitted import Fitted

_FEWEST = 10  # rows of each class
# Deep cloud is no more surely cloud than shallow, and would drag the boundary towards itself.
_DEFICIT_RANGE, _EXCESS_RANGE = (0.0, 6.0), (-1.5, 3.0)


def fit(pixels: Pixels) -> Fitted:
    rows, source = pixels.rows, pixels.rows.table.source
    rows.require(WINDOW, truth.CLOUD + truth.CLOUD_TYPE)
    label = truth.cloud(rows)
    used = np.isfinite(label + rows.window)
    scoring.enough(source, used & (label == 0), _FEWEST, "clear rows")
    scoring.enough(source, used & (label == 1), _FEWEST, "cloudy rows")

    def discriminant(some: Array) -> Discriminant:
        return _discriminant(Evidence(*(x[some] for x in pixels.evidence)), label[some] == 1)

    def predict(some: Array) -> Array:
        if np.ptp(label[some]) == 0:
            return np.full(label.shape, label[some][0])
        return discriminant(some).cloud(pixels.evidence)

    folds = scoring.Folds.of(used, site=rows.site, day=scoring.local_day(rows))
    error = (folds.predictions(predict) - label)[used]
    scores = {
        "scored": folds.scheme,
        "cloud_fraction": scoring.errors(error, ""),
        "agreement": f"{np.mean(error == 0):.1%}",
        "false_cloud": f"{np.mean(error > 0):.1%}",
        "missed_cloud": f"{np.mean(error < 0):.1%}",
    }
    rebuild = f"amagumo fit cloud-mask {Path(source).name} --sensor {rows.sensor.channels.name}"
    rebuild += " --output cloud_mask.json"
    values = discriminant(used).values()
    return Fitted(cloud_mask.KIND, scoring.fitted_on(rows, used), rebuild, values, scores)


def _discriminant(seen: Evidence, cloudy: Array) -> Discriminant:
    """Fisher's discriminant with a pooled covariance and equal priors."""
    table = cloud_mask.features(seen)
    composite = np.percentile(table[:, 1], (1, 99))
    limits = np.column_stack([_DEFICIT_RANGE, composite, _EXCESS_RANGE])
    table = np.clip(table, *limits)
    weights = np.zeros((2, 4))
    weights[:, :3] = _fisher(table[:, :2], cloudy)
    split = np.isfinite(table[:, 2])
    if min(cloudy[split].sum(), (~cloudy[split]).sum()) > len(cloud_mask.FEATURES):
        weights[0] = _fisher(table[split], cloudy[split])
    return Discriminant(weights, limits)


def _fisher(table: Array, cloudy: Array) -> Array:
    means = table[cloudy].mean(axis=0), table[~cloudy].mean(axis=0)
    within = table - np.where(cloudy[:, None], *means)
    covariance = within.T @ within / len(table) + 1e-4 * np.eye(table.shape[1])
    direction = np.linalg.solve(covariance, means[0] - means[1])
    return np.r_[-direction @ (means[0] + means[1]) / 2, direction]
