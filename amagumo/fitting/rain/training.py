"""Trains a network by gradient descent, through the Kalman update that it serves."""

from typing import NamedTuple

import numpy as np

from consumers.kernels.threads import Field
from consumers.rain.science import kalman
from consumers.rain.science.kalman import OBSERVATION, OUTPUTS, PREDICTION
from consumers.rain.science.network import Network
from consumers.rain.science.table import HIDDEN

BATCH, RATE, DECAY = 1024, 6e-3, 0.6
TAIL = 1e-4  # the share of samples beyond each limit of an input
WHITENING_FLOOR = 0.05  # directions in which the inputs barely vary are not blown up
VARIANCE_WEIGHT = 0.04
ALONE_WEIGHT = 0.02  # each estimate should also make sense alone
SCATTER = 0.5  # squared errors are weighted by the rain to minus this power


class Samples(NamedTuple):
    """Cells, with their `Predictors` interpolated to them. The last axis is the sample."""

    inputs: Field
    availability: Field
    noise: Field
    prediction: Field  # the two fields of cells
    observation: Field
    truth: Field
    weight: Field  # the cells that each stands for

    def at(self, chosen: np.ndarray | slice) -> "Samples":
        return Samples(*(part[..., chosen] for part in self))


def untrained(inputs: int, rates: int) -> Network:
    """Equal weights and equal variances everywhere: a plain Kalman blend."""
    sizes = inputs, *HIDDEN, OUTPUTS
    lower, middle, upper = (np.zeros((sizes[k + 1], sizes[k] + 1), np.float32) for k in range(3))
    upper[:, -1] = [-1.8] * len(PREDICTION) + [-1.1] * len(OBSERVATION) + [-1.8, -1.1, 2.0, 2.0]
    return Network(rates, np.zeros((2, inputs), np.float32), (lower, middle, upper))


def train(samples: Samples, rates: int, steps: int, cases: int = 1) -> Network:
    """Adam on whitened inputs, with `steps` for each of the cases that the samples are from.

    Weight decay stands for a prior, which counts the less the more cases there are.
    """
    random, steps, decay = np.random.default_rng(0), steps * cases, DECAY / cases
    samples = samples.at(random.permutation(len(samples.truth)))
    samples = samples._replace(weight=samples.weight / samples.weight.mean())
    inputs = samples.inputs.copy()
    inputs[:rates] = np.sqrt(np.maximum(inputs[:rates], 0))
    limits = np.quantile(inputs, [TAIL, 1 - TAIL], axis=1).astype(np.float32)
    inputs = inputs.clip(limits[0, :, None], limits[1, :, None])
    mean, spread = inputs.mean(axis=1), inputs.std(axis=1) + 1e-3
    inputs = (inputs - mean[:, None]) / spread[:, None]
    strengths, directions = np.linalg.eigh(np.cov(inputs))
    whitening = ((directions / np.sqrt(strengths + WHITENING_FLOOR)) @ directions.T).astype("f4")
    inputs = whitening @ inputs

    layers = untrained(len(inputs), rates).layers
    for layer, size in zip(layers, (1, 1, 0.1), strict=True):
        weights = layer[:, :-1]
        weights[:] = size * random.standard_normal(weights.shape) / np.sqrt(weights.shape[1])
    momenta, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    for step in range(1, steps + 1):
        start = random.integers(max(inputs.shape[1] - BATCH, 1))
        batch = slice(start, start + BATCH)
        gradients = _gradients(layers, inputs[:, batch], samples.at(batch))
        rate = RATE * min(step / 100, 1) * (1 - step / (steps + 1))
        for layer, slope, momentum, square in zip(layers, gradients, momenta, squares, strict=True):
            momentum += 0.1 * (slope - momentum)
            square += max(0.005, 1 / step) * (slope * slope - square)
            layer -= rate * momentum / (np.sqrt(square) + 1e-8)
            layer[:, :-1] *= 1 - rate * decay

    lower = layers[0]
    lower[:, :-1] = lower[:, :-1] @ whitening / spread
    lower[:, -1] -= lower[:, :-1] @ mean
    return Network(rates, limits, layers)


def _gradients(layers: tuple[Field, ...], inputs: Field, samples: Samples) -> list[Field]:
    """Of the loss over BATCH, for each layer, by backpropagation."""
    values = [inputs]
    for layer in layers:
        value = layer[:, :-1] @ values[-1] + layer[:, -1:]
        values.append(value if layer is layers[-1] else np.maximum(value, 0))
    raw = values.pop()
    root = np.sqrt(raw * raw + 4)
    outputs = np.square((raw + root) / 2, dtype=np.float32)
    slope = _loss_slope(outputs, samples) * (2 * outputs / root) / np.float32(BATCH)
    gradients = []
    for layer, value in zip(layers[::-1], values[::-1], strict=True):
        gradients.append(np.column_stack([slope @ value.T, slope.sum(axis=1)]))
        slope = (layer[:, :-1].T @ slope) * (value > 0)
    return gradients[::-1]


def _loss_slope(outputs: Field, samples: Samples) -> Field:
    """The derivative of each sample's loss by each output. In `kalman`'s symbols, the loss is

        w (e²/2 + ALONE_WEIGHT × availability × (eₓ² + e_z²)/2 + VARIANCE_WEIGHT (V − s ln V))

    where e, eₓ and e_z are the errors of the analysis, x and z, and V = K R. The weight w, and
    s = e², are held constant: the analysis must not gain by moving either.
    """
    fields, truth = samples.inputs, samples.truth
    sources = np.vstack([fields[: OBSERVATION.stop], samples.prediction, samples.observation])
    of_x, of_z = [*PREDICTION, kalman.PREDICTION_CELLS], [*OBSERVATION, kalman.OBSERVATION_CELLS]
    parts = outputs[: len(sources)] * sources
    prediction, observation = parts[of_x].sum(axis=0), parts[of_z].sum(axis=0)
    p, r, unit = kalman.variances(outputs, fields, samples.noise)
    innovation, gain = observation - prediction, p / (p + r * samples.availability**2)
    analysis = prediction + gain * innovation

    weight = samples.weight / (analysis + np.float32(0.5)) ** np.float32(SCATTER)
    error, alone = analysis - truth, ALONE_WEIGHT * samples.availability
    slope = np.empty_like(outputs)
    slope[of_x] = sources[of_x] * ((1 - gain) * error + alone * (prediction - truth))
    slope[of_z] = sources[of_z] * (gain * error + alone * (observation - truth))
    by_odds = error * gain * (1 - gain) * innovation  # by ln (P / R)
    by_variance = VARIANCE_WEIGHT * (gain * r - error * error)  # by ln V
    slope[kalman.PROCESS_NOISE] = (by_variance * (1 - gain) + by_odds) * unit / p
    slope[kalman.OBSERVATION_NOISE] = (by_variance * gain - by_odds) * unit / r
    return slope * weight
