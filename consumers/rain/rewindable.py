"""One rain filter with its recent past: the state at each hour, to rewind to, and the hours
themselves, to smooth. The past is kept compressed, and on disk if it is large."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from itertools import chain, product
from pathlib import Path

import numpy as np

from consumers.kernels import buffers
from consumers.kernels.threads import Field
from consumers.maps.product import ProductMap
from consumers.rain import metrics
from consumers.rain.environment import Environments
from consumers.rain.maps import Attributes, MapMaker
from consumers.rain.scheduler import Close
from consumers.rain.science import accumulation, winter
from consumers.rain.science.filter import (
    SMOOTHING_HOURS,
    RainFilter,
    RainHour,
    RainState,
    load_table,
)
from consumers.rain.science.frame import Frame
from consumers.rain.science.scales import enlarge
from consumers.rain.settings import RainSettings
from consumers.runtime import Site, dispensable, shelf
from streamer import cores
from streamer.bus import codec
from streamer.bus.messages.gridded import RainSwath
from streamer.clock import HOUR

_SMALL_GRID = 1_000_000  # cells; its hours stay unpacked from one smoothing to the next
_LARGE_GRID = 3_000_000  # its steps and its smoothing do not both keep their spare memory


@dataclass(frozen=True)
class ClosedHour:
    facts: Close
    origins: dict[str, str]
    hour: bytes
    inputs: Attributes = field(default_factory=dict)


@dataclass(frozen=True)
class Running:
    state: RainState
    origins: dict[str, str]  # of the tables behind the overpasses that it has assimilated


@dataclass(frozen=True)
class Closing:
    """An hour whose map is out, and which has yet to be kept and to get its nowcast."""

    facts: Close
    inputs: Attributes
    hour: RainHour


@dataclass
class History:
    running: Running | None = None
    starts: dict[datetime, bytes] = field(default_factory=dict)  # `running`, as each hour began
    closed: dict[datetime, ClosedHour] = field(default_factory=dict)
    unsmoothed: set[datetime] = field(default_factory=set)
    closing: Closing | None = None


class RewindableFilter:
    def __init__(
        self,
        rain_filter: RainFilter,
        maps: MapMaker,
        settings: RainSettings,
        air: Environments,
        folder: Path,
    ) -> None:
        self.name, self.history = f"rain{maps.suffix}", History()
        self._filter, self._maps, self._air, self._folder = rain_filter, maps, air, folder
        self._forward = f"{maps.method}_RT" in settings.products
        self.smoothing_hours = SMOOTHING_HOURS if maps.method in settings.products else 0
        self._nowcast_hours = 0 if maps.suffix else settings.nowcast_hours
        self.makes_frames = settings.every_frame and self._forward and not maps.suffix
        self._cells = maps.grid.rows * maps.grid.columns
        self._unpacked = lru_cache(SMOOTHING_HOURS + 1)(_unpacked)

    def rewind(self, hour: datetime) -> None:
        """Go to the start of an hour: with its state, or with none if it was never reached."""
        if kept := self.history.starts.get(hour):
            self.history.running = codec.build(Running, codec.loads(kept))
        else:
            self.history.running = Running(self._filter.start(hour), {})

    def step(self, time: datetime, frame: Frame, swaths: Sequence[RainSwath]) -> None:
        """Input on which the filter always raises is left out, or no later hour would be made."""
        used = [swath for swath in swaths if self._maps.sounders or not swath.sounder]
        with_overpasses = self._stepped(time, frame, used) if used else ()
        attempts = chain(
            dispensable(f"the overpasses before {time:%F %R}", with_overpasses),
            dispensable(f"the frame of {time:%F %R}", self._stepped(time, frame, [])),
            self._stepped(time, Frame(), []),
        )
        self.history.running = next(attempts)

    def _stepped(self, time: datetime, frame: Frame, used: list[RainSwath]) -> Iterator[Running]:
        running = self.history.running
        assert running
        origins = running.origins | {k: v for swath in used for k, v in swath.origins.items()}
        yield Running(self._filter.step(running.state, time, frame, used), origins)

    def now(
        self, before: Running, start: datetime, inputs: Attributes, lacking: tuple[str, ...]
    ) -> Iterator[ProductMap]:
        """The map of the last step, which began at `before`."""
        running = self.history.running
        assert running
        maps = self._maps.annotated({**running.origins, **inputs}, lacking)
        yield maps.now(start, running.state.time, _rain_between(before.state, running.state))

    def close(self, facts: Close, inputs: Attributes) -> Iterator[ProductMap]:
        """End the open hour, with no more work than its map needs. `finish` must follow."""
        history = self.history
        assert history.running
        state, hour = self._filter.close_hour(history.running.state)
        origins = history.running.origins
        if facts.publish:
            hour = winter.with_model(hour, self._air.of_hour(facts.start), self._filter.mesh)
        history.running, history.closing = Running(state, origins), Closing(facts, inputs, hour)
        if facts.publish and self._forward:
            maps = self._maps.annotated({**origins, **inputs}, facts.lacking)
            yield maps.forward(hour, self._liquid(facts.start))

    def finish(self) -> Iterator[ProductMap]:
        """Keep the hour that has just closed, if one has, and make its nowcast."""
        history, closing, running = self.history, self.history.closing, self.history.running
        if not (closing and running):
            return
        facts, inputs, hour, origins = closing.facts, closing.inputs, closing.hour, running.origins
        end, history.closing = facts.start + HOUR, None
        kept = running, hour if facts.publish and self.smoothing_hours else None
        history.starts[end], packed = cores.map_ahead(self._put_away, kept)
        if not facts.publish:
            return
        if self.smoothing_hours:
            history.closed[facts.start] = ClosedHour(facts, origins, packed, inputs)
            earlier = (facts.start - back * HOUR for back in range(SMOOTHING_HOURS + 1))
            history.unsmoothed.update(history.closed.keys() & earlier)
        if self._nowcast_hours:
            maps = self._maps.annotated({**origins, **inputs}, facts.lacking)
            nowcast = self._nowcast(maps, running.state, end)
            yield from dispensable(f"the nowcast from {end:%F %R}", nowcast)
        ages = hour.age.ravel()[:: hour.age.size // 10_000 + 1]
        if not self._maps.suffix and np.isfinite(ages).any():
            metrics.MICROWAVE_AGE.set(float(np.nanmedian(ages)))

    def _put_away(self, record: object) -> bytes:
        return shelf.shelved(self._folder, [codec.dumps(record)])[0]

    def _nowcast(self, maps: MapMaker, state: RainState, start: datetime) -> Iterator[ProductMap]:
        yield maps.nowcast(start, *self._filter.nowcast(state, self._nowcast_hours))

    def smooth(self, flush: bool) -> Iterator[ProductMap]:
        """The smoothed maps whose later hours have closed; with `flush`, the others too."""
        history = self.history
        for start in sorted(history.unsmoothed):
            times = [start + ahead * HOUR for ahead in range(SMOOTHING_HOURS + 1)]
            window = [history.closed[time] for time in times if time in history.closed]
            if len(window) == len(times):
                history.unsmoothed.remove(start)
            elif not flush:
                continue
            # How long the clock ran on after the input must make no difference.
            while len(window) > 1 and not window[-1].facts.has_input:
                window.pop()
            self._make_room()
            yield from dispensable(f"the smoothed rain of {start:%F %R}", self._smoothed(window))
        if self._cells >= _SMALL_GRID and self._unpacked.cache_info().currsize:
            self._unpacked.cache_clear()
            self._make_room()

    def _make_room(self) -> None:
        if self._cells >= _LARGE_GRID:
            buffers.give_back()

    def _smoothed(self, window: list[ClosedHour]) -> Iterator[ProductMap]:
        own, hours = window[0], [self._unpacked(each.hour) for each in window]
        shelf.release()
        maps = self._maps.annotated({**own.origins, **own.inputs}, own.facts.lacking)
        yield maps.smoothed(hours[0], *winter.keep_model(hours[0], *self._filter.smooth(hours)))

    def _liquid(self, start: datetime) -> Field | None:
        """The main filter's map alone has it, since a name belongs to one product."""
        air = self._air.of_hour(start)
        if self._maps.suffix or air.liquid_probability is None:
            return None
        return enlarge(air.liquid_probability, air.factor, self._filter.mesh)

    def forget(self, before: datetime, reset: bool) -> None:
        """Drop what no rewind to `before` needs; with `reset`, everything."""
        history = self.history = History() if reset else self.history
        history.starts = {hour: state for hour, state in history.starts.items() if hour >= before}
        oldest = min([before - self.smoothing_hours * HOUR, *history.unsmoothed])
        history.closed = {hour: closed for hour, closed in history.closed.items() if hour >= oldest}


def _unpacked(hour: bytes) -> RainHour:
    return codec.build(RainHour, codec.loads(hour))


def _rain_between(before: RainState, after: RainState) -> Field:
    """The mean rate that a step added to its hour. Rain that was only carried on is left out."""
    hours, rain = (
        after.sums[plane] - (before.sums[plane] if before.sums.size else 0)
        for plane in (accumulation.HOURS, accumulation.RAIN)
    )
    hours[(hours <= 0) | np.isnan(after.imagery.frame)] = np.nan
    return np.divide(rain, hours, out=rain)


def filters_for(settings: RainSettings, site: Site, air: Environments) -> list[RewindableFilter]:
    """The filters that the settings' products need."""
    table, filters = load_table(settings.table), []
    choices = {"with": [True], "without": [False], "both": [True, False]}[settings.sounders]
    for method, sounders in product(("MVK", "MV"), choices):
        if {method, f"{method}_RT"}.intersection(settings.products):
            kalman, second = method == "MVK", sounders != choices[0]
            suffix = ("" if kalman else "_motion") + ("_imagers" if second else "")
            maps = MapMaker(site.grid, method, sounders, suffix, {**table.attributes()})
            rain_filter = RainFilter(site.grid, kalman, table)
            filters.append(RewindableFilter(rain_filter, maps, settings, air, site.state))
    return filters
