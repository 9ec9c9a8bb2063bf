"""Fits the default relation of infrared to rain, and the U-Net that has a share in it."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec

import numpy as np

from amagumo.fitting.held_out import NothingToLearnError
from amagumo.fitting.rain.cases import Case, Feed
from amagumo.fitting.rain.practice import watch
from consumers.kernels.threads import Field
from consumers.rain.science import pattern, relation
from consumers.rain.science.clouds import FEATURES
from consumers.rain.science.filter import Diagnostics
from consumers.rain.science.relation import Prior
from consumers.rain.science.scales import Mesh, shrink
from consumers.rain.science.table import Parameters, load_table

PRIOR_WEIGHT = 600.0  # the default relation counts like this much overpass, in weighted blocks
AMOUNT_WEIGHT = 0.25  # of that, for the overall amount of rain, which differs most between regions
PRIOR_FLOOR = 0.4
PRIOR_SHRINKING = 0.25  # the default leans to temperature alone, since regions differ
# These depend on the place, so their default is zero, and is held with LOCAL_WEIGHT.
LOCAL, LOCAL_WEIGHT = ("slope_north", "slope_east"), 0.2
PATTERN_SHARE = 0.4  # of the default relation; fitted on the same rain, it would get too much


def fit_prior(model: Parameters, cases: Sequence[Case]) -> Prior:
    """The default relation without the pattern."""
    (products, with_rain), coefficients = _moments(model, cases), np.zeros(len(FEATURES))
    general = np.array([name not in (*LOCAL, "pattern") for name in FEATURES])
    held = (products + PRIOR_SHRINKING * _spreads(products))[np.ix_(general, general)]
    coefficients[general] = np.linalg.solve(held, with_rain[general])
    return Prior(coefficients, _precision(products))


def fit_pattern(
    model: Parameters, cases: Sequence[Case], steps: int, report: Callable[[str], object]
) -> tuple[tuple[Field, ...], str]:
    """The U-Net's layers, and what the table's origin has to add about them."""
    if not find_spec("jax"):
        report("Keeping the shipped U-Net. To train it too: pip install 'amagumo[fit]'")
        return Parameters.of(load_table()).pattern, ". The U-Net is that of the shipped table"
    from amagumo.fitting.rain import unet

    report("Training the U-Net")
    return unet.train([_film(model, case) for case in cases], steps * len(cases)), ""


def with_pattern(model: Parameters, cases: Sequence[Case]) -> Parameters:
    """Give the U-Net its share of the default relation."""
    coefficients = model.prior.coefficients * (1 - PATTERN_SHARE)
    coefficients[pattern.PATTERN] = PATTERN_SHARE
    products, _ = _moments(model._replace(prior=Prior(coefficients, model.prior.precision)), cases)
    return model._replace(prior=Prior(coefficients, _precision(products)))


def _film(model: Parameters, case: Case) -> Field:
    """What `unet.train` takes of a case."""
    pictures = []

    def add(step: Diagnostics, truth: Field, mesh: Mesh) -> None:
        cloud, rain = step.cloud.blocks, shrink(truth, mesh.factor)
        cold, known = cloud.coldness > pattern.COLD, step.cloud.covered & np.isfinite(rain)
        given = np.zeros((*cold.shape, len(pattern.INPUTS)), np.float32)
        given[cold] = pattern.inputs(cloud, step.features, cold, mesh)
        pictures.append(np.dstack([given, cold, cloud.first_guess, np.nan_to_num(rain), known]))

    watch(model, case, Feed(), add)
    return np.stack(pictures)


def _moments(model: Parameters, cases: Sequence[Case]) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean products of the features: with each other, and with the rain."""
    count = len(FEATURES)
    sums = np.zeros((count + 1, count))

    def add(step: Diagnostics, truth: Field, mesh: Mesh) -> None:
        rain = shrink(truth, mesh.factor)
        weight = (step.cloud.covered & np.isfinite(rain)).astype(np.float32)
        fields = step.features, step.cloud.blocks.first_guess, np.nan_to_num(rain), weight
        sums[:] += relation.moments(*fields, mesh.blocks).sum(axis=(0, 1), dtype=np.float64)

    for case in cases:
        watch(model, case, Feed(), add)
    if not sums[-1, 0] > 0:
        raise NothingToLearnError("there is no rain under cloud to learn from.")
    return sums[:-1] / sums[0, 0], sums[-1] / sums[0, 0]


def _spreads(products: np.ndarray) -> np.ndarray:
    return np.diag(np.diag(products) - products[0] ** 2 + 1e-4)


def _precision(products: np.ndarray) -> np.ndarray:
    loosening = (1 - AMOUNT_WEIGHT) * np.outer(products[0], products[0])
    root = np.sqrt([LOCAL_WEIGHT if name in LOCAL else 1 for name in FEATURES])
    held = products - loosening + PRIOR_FLOOR * _spreads(products)
    return PRIOR_WEIGHT * held * np.outer(root, root)
