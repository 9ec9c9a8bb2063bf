"""The rain filter, after GSMaP_MVK: Okamoto, 「衛星による高精度高分解能全球降水マップの作成」.

Its section 4 ④ and figure 11 find the cloud's motion (`motion`), advect the last overpass along
it (`advection`: the morphed rain), correct that by a Kalman filter (`kalman`), lay new overpasses
over it (`update`), and add a backward pass (`smoother`). The paper gives no equations, so the
formulas are our own. docs/methods/rain.md lists the departures.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from consumers.kernels import buffers
from consumers.kernels.precision import half, single
from consumers.kernels.threads import Field, Mask, in_strips
from consumers.rain.science import clouds, nowcast, pattern, relation, smoother
from consumers.rain.science.accumulation import SUMS, Method, hourly_mean
from consumers.rain.science.advection import advect
from consumers.rain.science.clouds import Cloud
from consumers.rain.science.extrapolation import extrapolate
from consumers.rain.science.footprints import (
    SENSORS,
    frozen_blocks,
    grid_swaths,
    sensor_code,
    usual_variance,
)
from consumers.rain.science.frame import Frame
from consumers.rain.science.infrared import allow_for_moisture, tropical_temperature
from consumers.rain.science.kalman import Predictors, analyse
from consumers.rain.science.memory import OVERPASS_MEMORY, Eulerian, Lagrangian, Memory, Observed
from consumers.rain.science.response import RESOLVED, Background, needs_restoring
from consumers.rain.science.scales import Mesh, cells_of, shrink
from consumers.rain.science.smoother import SMOOTHING_HOURS
from consumers.rain.science.state import Quality, RainHour, RainState, Relation
from consumers.rain.science.table import Parameters, load_table
from consumers.rain.science.update import Terms, update_cells
from streamer import cores
from streamer.bus.messages.gridded import RainSwath
from streamer.clock import HALF_HOUR, HOUR
from streamer.earth.grid import Grid
from streamer.fitted import Fitted

__all__ = [
    "SENSORS", "SMOOTHING_HOURS", "Quality", "RainFilter", "RainHour", "RainState", "load_table"
]  # fmt: skip

LONGEST_MATCH = 2 * HOUR  # between frames; beyond it the cloud cannot be recognised
LONGEST_EXTRAPOLATION = 6.0  # hours; with no input for this long, rain is unknown
SPEED_RATIO = 0.6  # rain's speed over that of the cloud tops, which ride on faster winds; ours
NOISIEST_CHECK = np.float32(3.5)  # a noisier overpass does not check the filter's variance
_NO_SUMS, _NO_FLAGS = np.zeros((SUMS, 0, 0), np.float32), np.zeros((0, 0), np.uint8)


class Diagnostics(NamedTuple):
    """What one step knew before its updates. Fitting learns from these."""

    start: datetime
    cloud: Cloud
    features: Field
    rain_factor: Field
    morphed: Field
    predictors: Predictors


class RainFilter:
    """Holds no state of its own: each method maps states to new ones.

    With `kalman` false it gives the paper's motion-only products, in which an overpass moves
    with the cloud and never changes.
    """

    def __init__(self, grid: Grid, kalman: bool = True, table: Fitted | None = None) -> None:
        self.grid, self.kalman, self.table = grid, kalman, table or load_table()
        self.parameters = Parameters.of(self.table)
        self.mesh = Mesh(grid.shape, grid.step, grid.periodic)
        self.speed_ratio = SPEED_RATIO if kalman else 1.0
        self.on_step: Callable[[Diagnostics], None] | None = None

    def start(self, time: datetime) -> RainState:
        """A state in which nothing is known."""
        mesh, blocks = self.mesh, self.mesh.blocks
        unknown = mesh.full(np.nan)
        return RainState(
            time=time,
            span=0.0,
            imagery=clouds.no_imagery(mesh),
            relation=relation.initial(self.parameters.prior, blocks),
            rain=unknown,
            error=unknown,
            morphed=mesh.full(0),
            age=unknown,
            sensor=np.zeros(mesh.shape, np.uint8),
            lagrangian=np.zeros((len(Lagrangian._fields), *blocks.shape), np.float32),
            eulerian=np.zeros((len(Eulerian._fields), *blocks.shape), np.float32),
            sums=_NO_SUMS,
            quality=_NO_FLAGS,
        )

    def step(
        self,
        state: RainState,
        time: datetime,
        frame: Frame | Field | None,
        swaths: Sequence[RainSwath],
    ) -> RainState:
        """Advance to `time`, given its frame and the scans made since the state's time.

        A bare array is a frame of window temperature alone.
        """
        frame = frame if isinstance(frame, Frame) else Frame(frame)
        if time < state.time:
            raise ValueError(f"the filter cannot step back from {state.time} to {time}")
        if frame.window is not None and (shape := frame.window.shape) != self.mesh.shape:
            raise ValueError(f"a frame of {shape} is not on a grid of {self.mesh.shape}")
        if (lost := time - (LONGEST_EXTRAPOLATION + 1) * HOUR) > state.time:
            state = self._after_silence(state, lost)
        while time - state.time > LONGEST_MATCH:
            no_image = Frame(environment=frame.environment)
            state = self.step(state, min(state.time + HOUR, time - HOUR), no_image, swaths)
        start, before = state.time, state.imagery
        temperature = tropical_temperature(frame, self.mesh)
        after = clouds.track(before, temperature, (time - start) / HOUR, self.mesh)
        del temperature  # a global frame is large
        towers = clouds.towers(frame.window, frame.coldest, self.mesh)
        for first, last in pairwise(_cuts(start, time)):
            middle = first + (last - first) / 2
            since, until = (middle - start) / HOUR, (time - middle) / HOUR
            cloud = clouds.interpolate(before, after, since, until, self.speed_ratio, self.mesh)
            allow_for_moisture(cloud, frame.environment, self.mesh)
            state = self._cycle(state, last, cloud._replace(towers=towers), swaths)
        return replace(state, imagery=after)

    def close_hour(self, state: RainState) -> tuple[RainState, RainHour]:
        """The map of the hour that ends at the state's time, and a state packed small to keep."""
        mesh, imagery, sums, quality = self.mesh, state.imagery, state.sums, state.quality.copy()
        if not sums.size:
            sums, quality = np.zeros((SUMS, *mesh.shape), "f4"), np.zeros(mesh.shape, "u1")
        rain, error, hours = hourly_mean(sums, self.parameters.coherence)
        quality |= (hours < 0.999) * np.uint8(Quality.PART_HOUR)
        observed = quality & np.uint8(Quality.OVERPASS) > 0
        quality &= ~(observed * np.uint8(Quality.INFRARED_ONLY))
        if (frozen := Memory.of(single(state.lagrangian), single(state.eulerian)).frozen()).any():
            hidden = cells_of(frozen, mesh) & ~(hours >= 0.999)
            quality |= hidden * np.uint8(Quality.FROZEN_SURFACE)
        packed = replace(
            state,
            imagery=replace(imagery, frame=half(imagery.frame), stale=half(imagery.stale)),
            rain=half(state.rain),
            error=half(state.error),
            morphed=half(state.morphed),
            age=half(state.age),
            lagrangian=half(state.lagrangian),
            eulerian=half(state.eulerian),
            sums=_NO_SUMS,
            quality=_NO_FLAGS,
        )
        share = shrink(observed.astype(np.float32), mesh.factor)
        return packed, RainHour(
            start=state.time - HOUR,
            rain=rain,
            error=error,
            age=single(state.age),
            sensor=state.sensor,
            quality=quality,
            span=state.span,
            velocity=imagery.velocity,
            innovations=state.relation.innovations,
            morphed=np.where(observed, packed.morphed, np.float16(0)),
            summary=smoother.summarise(Lagrangian(*packed.lagrangian), half(share)),
        )

    def smooth(self, hours: Sequence[RainHour]) -> tuple[Field, Field]:
        """Rain and error of `hours[0]`, given up to SMOOTHING_HOURS that follow it."""
        method = Method(self.kalman, self.parameters.backward_peaks)
        return smoother.smooth(hours, self.parameters.backward, method, self.speed_ratio, self.mesh)

    def nowcast(self, state: RainState, hours: int) -> tuple[Field, Field]:
        """Mean rain and error [hour, row, column] of the hours that follow the state's time."""
        return nowcast.nowcast(state, hours, self.parameters.nowcast, SPEED_RATIO, self.mesh)

    def _after_silence(self, state: RainState, time: datetime) -> RainState:
        """Skip to a time by which the weather is lost, though not what was learned."""
        hours = (time - state.time) / HOUR
        learned, age = relation.forget(state.relation, hours), single(state.age) + np.float32(hours)
        return replace(self.start(time), relation=learned, age=age, sensor=state.sensor)

    def _cycle(
        self, state: RainState, time: datetime, cloud: Cloud, swaths: Sequence[RainSwath]
    ) -> RainState:
        """One cycle of prediction and analysis, within an hour."""
        mesh, blocks, parameters, start = self.mesh, self.mesh.blocks, self.parameters, state.time
        hours, velocity = (time - start) / HOUR, cloud.velocity * np.float32(self.speed_ratio)
        elapsed = (state.span + hours) / 2  # between the middles of the two steps
        if start.timestamp() % 3600 == 0:
            state = replace(state, sums=_NO_SUMS, quality=_NO_FLAGS)

        # The prediction: the last overpass and the Lagrangian state, advected.
        morphed = advect(single(state.morphed), velocity, elapsed, mesh)
        lagrangian = advect(single(state.lagrangian), velocity, elapsed, mesh)
        eulerian = buffers.full(state.eulerian.shape, single(state.eulerian))
        state = replace(state, morphed=morphed, lagrangian=lagrangian, eulerian=eulerian)
        memory = Memory.of(lagrangian, eulerian)
        memory.fade(elapsed)
        memory.begin_cloud(cloud, single(state.imagery.stale) > 2 * clouds.PATCHED_HOURS)

        # The observation: rain from infrared.
        features = clouds.features(cloud, memory.past(), mesh)
        tracked = (single(state.imagery.stale) <= clouds.PATCHED_HOURS) & (cloud.stale == 0)
        network = parameters.pattern, parameters.prior
        pattern.add_feature(features, cloud.blocks, tracked, *network, mesh)
        factor = relation.rain_factor(state.relation, features, blocks)
        infrared = np.multiply(cloud.blocks.first_guess, factor, out=buffers.empty(blocks.shape))

        # The analysis: of the blocks, and then of each cell with any overpass of it.
        predictors = memory.predictors(morphed, infrared, cloud, features, mesh)
        if self.on_step:
            self.on_step(Diagnostics(start, cloud, features, factor, morphed, predictors))
        analysis = analyse(parameters.forward, predictors)
        variance = np.square(analysis.error, out=buffers.empty(blocks.shape))
        analysis.error[:] *= relation.error_scale(state.relation.innovations, blocks)
        analysis.observation_weight[:] *= factor  # since the cells hold the first guess
        rain = error = known = recency = memory.lagrangian.recency  # three stand-ins, never read
        if (frozen := memory.frozen()).any():
            cloud.first_guess[cells_of(frozen, mesh)] = np.nan
        if np.isnan(cloud.first_guess.min()):
            rain, error, known = extrapolate(state, velocity, elapsed, mesh)
            recent = recency > np.float32(np.exp(-LONGEST_EXTRAPOLATION / OVERPASS_MEMORY))
            known *= (recent | (cloud.stale <= LONGEST_EXTRAPOLATION)) & ~frozen
        terms = Terms(*analysis, recency, predictors.noise, rain, error, known)
        first, last = start.timestamp(), time.timestamp()
        swaths = [each for each in swaths if ((each.time >= first) & (each.time < last)).any()]
        if any(map(needs_restoring, swaths)):
            estimate = analysis.of(predictors.fields[0], cloud.blocks.first_guess)
            background = Background(estimate, variance, self.grid, mesh)
            swaths = list(cores.map_ahead(background.restore, swaths))
        overpass = grid_swaths(swaths, start, time, velocity, self.grid)
        state = replace(state, time=time, span=hours)
        method = Method(True, parameters.forward_peaks) if self.kalman else Method(False)
        cells, observed = update_cells(state, terms, cloud.first_guess, overpass, method, mesh)

        # What the next cycle inherits.
        memory.remember_cloud(infrared, cloud, hours)
        learned = relation.forget(state.relation, hours)
        if overpass:
            memory.remember_overpass(observed, infrared, cloud)
            flat = [sensor_code(swath) for swath in swaths if swath.responses]
            restored = np.isin(overpass.sensor[:: mesh.factor, :: mesh.factor], flat)
            learned = self._learn(learned, features, cloud, observed, variance, restored)
        if (snow := frozen_blocks(swaths, start, time, self.grid)) is not None:
            memory.eulerian.frozen[snow] = 1
        return replace(state, relation=learned, **cells._asdict())

    def _learn(
        self,
        known: Relation,
        features: Field,
        cloud: Cloud,
        seen: Observed,
        variance: Field,
        restored: Mask,
    ) -> Relation:
        """Learn from what overpasses saw under the images, some `restored` by their response.

        Uses up `seen` and `variance`.
        """

        def weigh(rows: slice) -> None:
            share, noise = seen.share[rows], seen.noise[rows]
            share *= cloud.covered[rows]
            # A very noisy sensor's innovations tell of its own error, and not of the filter's.
            telling = share * np.clip(NOISIEST_CHECK - noise, restored[rows], 1)
            seen.squared_innovation[rows] *= telling
            # A noisy sensor makes greater innovations, through no fault of the filter.
            excess = np.maximum(noise - 1, 0) * usual_variance(seen.rain[rows])
            expected = np.where(restored[rows], RESOLVED * variance[rows], variance[rows] + excess)
            variance[rows] = telling * expected
            share /= np.maximum(noise, 1)

        blocks = self.mesh.blocks
        in_strips(weigh, blocks.shape)
        new = relation.moments(features, cloud.blocks.first_guess, seen.rain, seen.share, blocks)
        learned = relation.learn(known, new, self.parameters.prior, blocks.periodic)
        return relation.add_innovations(learned, seen.squared_innovation, variance, blocks)


def _cuts(start: datetime, end: datetime) -> list[datetime]:
    """The ends of the pieces of a step: none crosses an hour, or is much over half of one."""
    if start == end:
        return []
    every = HALF_HOUR if end - start > 1.4 * HALF_HOUR else HOUR
    epoch = datetime.fromtimestamp(0, UTC)
    inner = range((start - epoch) // every + 1, -((epoch - end) // every))
    return [start, *(epoch + count * every for count in inner), end]
