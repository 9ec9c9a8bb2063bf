"""The Kalman updates. For a prediction x of variance P, and an observation z of variance R:

    innovation  d = z − x           analysis      x + K d
    gain        K = P / (P + R)     its variance  (1 − K) P = K R

Okamoto (section 4 ④) uses such a filter to let rain grow and decay, but gives none of its terms.
All of those here are our own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from consumers.kernels import buffers
from consumers.kernels.threads import Field, in_strips, kernel
from consumers.rain.science.footprints import DRY_VARIANCE, usual_variance
from consumers.rain.science.network import Network

# x and z are each a weighted sum of some leading predictors, and of one field of cells.
PREDICTION, OBSERVATION = range(4), range(4, 6)
PREDICTION_NEAR, OBSERVATION_NEAR = 1, 5  # blurred a little; these set the size of the variances
# The network's outputs are the weights of those predictors, and then:
PREDICTION_CELLS, OBSERVATION_CELLS, PROCESS_NOISE, OBSERVATION_NOISE, OUTPUTS = range(6, 11)
LEAST_AVAILABILITY = 1e-4
DRIZZLE = 0.06  # mm/h; an estimate below this is a small chance of rain, and is given as none
LINEAR_BELOW = np.float32(1)  # mm/h; in lighter rain, errors are amounts more than factors
INFLATION = np.float32(1.4)  # of P before an overpass, since errors have long tails


class Predictors(NamedTuple):
    """What is known of each block before an update."""

    fields: Sequence[Field]  # the network's inputs
    availability: Field  # 1 where there is an overpass to predict from, falling to 0
    noise: Field  # of that overpass, as a multiple of the usual variance


class Analysis(NamedTuple):
    """Of blocks. A cell's x + K d is its two fields times these weights, plus the offset."""

    prediction_weight: Field
    observation_weight: Field
    offset: Field  # mm/h
    error: Field  # standard deviation, mm/h

    def of(self, prediction: Field, observation: Field) -> Field:
        weighted = self.prediction_weight * prediction + self.observation_weight * observation
        return weighted + self.offset


def variances(outputs: Field, fields: Sequence[Field] | Field, noise: Field) -> tuple[Field, ...]:
    """P and R, and the unit in which the network gives them. P inherits the overpass's noise."""
    prediction, observation = fields[PREDICTION_NEAR], fields[OBSERVATION_NEAR]
    unit = usual_variance(np.float32(0.5) * (prediction + observation))
    inherited = np.float32(0.25) * noise * (usual_variance(prediction) - np.float32(DRY_VARIANCE))
    return outputs[PROCESS_NOISE] * unit + inherited, outputs[OBSERVATION_NOISE] * unit, unit


def analyse(network: Network, predictors: Predictors) -> Analysis:
    """Update an overpass of another time by the infrared estimate, or else by the forward map.

    The network gives weights and variances and never rain, so it cannot make rain from nothing.
    """
    analysis = Analysis(*buffers.empty((len(Analysis._fields), *predictors.noise.shape)))

    def strip(rows: slice) -> None:
        fields = [field[rows] for field in predictors.fields]
        outputs = network(fields)
        prediction = sum(outputs[k] * fields[k] for k in PREDICTION)
        observation = sum(outputs[k] * fields[k] for k in OBSERVATION)
        p, r, _ = variances(outputs, fields, predictors.noise[rows])
        p /= np.maximum(predictors.availability[rows], np.float32(LEAST_AVAILABILITY)) ** 2
        innovation, gain = observation - prediction, p / (p + r)
        analysis.prediction_weight[rows] = (1 - gain) * outputs[PREDICTION_CELLS]
        analysis.observation_weight[rows] = gain * outputs[OBSERVATION_CELLS]
        analysis.offset[rows] = prediction + gain * innovation
        analysis.error[rows] = np.sqrt(gain * r)

    in_strips(strip, predictors.noise.shape)
    return analysis


@kernel
def assimilate(
    prediction: np.float32, error: np.float32, observation: np.float32, noise: np.float32
) -> tuple[np.float32, np.float32]:
    """The analysis of a cell that an overpass saw, and its error.

    Both err by factors, so the update is of ln(rain + LINEAR_BELOW). A linear one would follow
    each chance excess of the retrieval, and these are large where they matter most.
    """
    one, half = np.float32(1), np.float32(0.5)
    if observation == 0 and prediction < DRIZZLE:  # most cells, which need no logarithms
        r = noise * np.float32(DRY_VARIANCE)
        return observation, error * np.sqrt(r / (error * error + r))
    x, z = prediction + LINEAR_BELOW, observation + LINEAR_BELOW
    innovation = np.log(z / x)
    r = noise * usual_variance(np.sqrt(x * z) - LINEAR_BELOW) / (x * z)
    # Infrared misses some rain outright, so the innovation widens P where little was expected.
    p = INFLATION * np.log(one + (error / x) ** 2) + (innovation * LINEAR_BELOW / x) ** 2
    gain = p / (p + r)
    # A lognormal's mean is over its median by half its variance. Where the two agree closely,
    # they may share their errors, and nothing is added.
    variance = gain * min(r, half, np.float32(3) * (one - gain) * innovation * innovation)
    analysis = min(x * np.exp(gain * innovation + half * variance), max(x, z)) - LINEAR_BELOW
    if observation == 0 and analysis < DRIZZLE:
        analysis = np.float32(0)
    return analysis, np.sqrt(gain * noise * usual_variance(analysis))
