"""Draws the cells on which the two Kalman networks are trained."""

from collections.abc import Sequence

import numpy as np

from amagumo.fitting.rain.cases import Case
from amagumo.fitting.rain.practice import feeds, filter_of, hours_of, smoothing_feeds, watch
from amagumo.fitting.rain.training import Samples
from consumers.kernels.threads import Field
from consumers.rain.science import memory, smoother
from consumers.rain.science.filter import SPEED_RATIO, Diagnostics
from consumers.rain.science.kalman import Predictors
from consumers.rain.science.scales import Mesh, enlarge
from consumers.rain.science.table import Parameters

SAMPLES = 800_000  # at most, about
SAMPLED = 0.4  # of the forward steps, since one is much like the next
CLIMATES = 0.35  # the spread of the logarithm of the rates


def forward_samples(model: Parameters, cases: Sequence[Case]) -> Samples:
    sampler = _Sampler(_cells(cases), memory.PREDICTORS[: memory.RATES], SAMPLED)

    def add(step: Diagnostics, truth: Field, mesh: Mesh) -> None:
        infrared = step.cloud.first_guess * enlarge(step.rain_factor, mesh.factor, mesh)
        sampler.add(step.predictors, step.morphed, infrared, truth, mesh)

    for case in cases:
        for orbits in feeds(case):
            watch(model, case, orbits, add)
    return sampler.samples()


def backward_samples(model: Parameters, cases: Sequence[Case]) -> Samples:
    sampler = _Sampler(_cells(cases) // 4, smoother.PREDICTORS[: smoother.RATES])
    runs = [(case, orbits) for case in cases for orbits in smoothing_feeds(case)]
    for case, orbits in runs:
        rain_filter = filter_of(model, case)
        hours, mesh = hours_of(rain_filter, case, orbits), rain_filter.mesh
        for index, hour in enumerate(hours):
            # At the end of a run there are fewer later hours, so practise that too.
            end = index + 1 + (smoother.SMOOTHING_HOURS if index % 8 else index // 8 % 2)
            morphed, predictors = smoother.backward(hours[index:end], SPEED_RATIO, mesh)
            sampler.add(predictors, morphed, hour.rain, case.hourly(index), mesh)
    return sampler.samples()


class _Sampler:
    """Draws cells, the more often the more rain they have or might have."""

    def __init__(self, cells: int, rates: Sequence[str], sampled: float = 1.0) -> None:
        self._scaled = [index for index, name in enumerate(rates) if "guess" not in name]
        self._random, self._parts = np.random.default_rng(0), list[Samples]()
        self._sampled, self._rate = sampled, min(SAMPLES / (0.025 * sampled * cells), 20)

    def add(
        self, given: Predictors, prediction: Field, observation: Field, truth: Field, mesh: Mesh
    ) -> None:
        if self._random.random() > self._sampled:
            return
        chance = np.minimum(self._rate * (0.008 + 0.03 * (prediction + observation + truth)), 1)
        chosen = self._random.random(chance.shape, np.float32) < chance
        blocks = *given.fields, given.availability, given.noise
        drawn = np.stack([enlarge(field, mesh.factor, mesh)[chosen] for field in blocks])
        # The same cloud rains more in some climates than in others, so vary the rates.
        scale = np.exp(CLIMATES * self._random.standard_normal(drawn.shape[1], "f4"), dtype="f4")
        drawn[self._scaled] *= scale
        cells = prediction[chosen] * scale, observation[chosen] * scale, truth[chosen] * scale
        weight = np.reciprocal(chance[chosen], dtype=np.float32)
        self._parts.append(Samples(drawn[:-2], drawn[-2], drawn[-1], *cells, weight))

    def samples(self) -> Samples:
        return Samples(*(np.concatenate(part, axis=-1) for part in zip(*self._parts, strict=True)))


def _cells(cases: Sequence[Case]) -> int:
    return sum(case.rain.size for case in cases) * 8
