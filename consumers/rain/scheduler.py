"""When the rain filter steps, closes an hour, rewinds and smooths.

The scheduler reads only the ticks and the times of the input that is held. It runs no filter:
it answers each tick with actions, which the consumer carries out in order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from consumers.rain.frames import Frames
from consumers.rain.inputs import lacking
from consumers.rain.settings import RainSettings
from consumers.rain.swaths import Swaths
from consumers.runtime import Site
from streamer.bus.messages.stream import Tick
from streamer.clock import HOUR, floor_time
from streamer.imagers import MOSAIC_DELAY
from streamer.upgrades import renamed


@dataclass(frozen=True)
class Rewind:
    hour: datetime
    reopens: bool = False  # the hour had been closed


@dataclass(frozen=True)
class Step:
    frame: datetime
    start: datetime  # overpasses from here to `end` are assimilated
    end: datetime  # when the frame was seen


@dataclass(frozen=True)
class Close:
    start: datetime  # of the hour
    lacking: tuple[str, ...]  # imagery that it had to do without
    has_input: bool
    publish: bool  # false for the hour that only leads up to the first frame
    UPGRADES = (renamed(informed="has_input", wanted="publish"),)


@dataclass(frozen=True)
class Smooth:
    flush: bool  # also the hours whose later hours have not closed


@dataclass(frozen=True)
class Forget:
    before: datetime
    reset: bool = False  # the filter's state goes too


Action = Rewind | Step | Close | Smooth | Forget


@dataclass
class Position:
    """How far the filter has got."""

    began: datetime  # the earliest input since the last long silence
    hour: datetime  # the start of the open hour
    frame: datetime  # the last frame stepped to
    time: datetime  # of the state


@dataclass
class Schedule:
    now: datetime | None = None  # of the last tick
    position: Position | None = None  # None before the first input, and after a long silence
    stale: datetime | None = None  # the earliest hour that late data has changed
    stale_since: datetime | None = None
    rerun_at: datetime | None = None
    deferred: bool = False  # the last tick closed an hour, and put off reruns and smoothing
    closing: bool = False  # this tick has closed an hour ahead of its other actions
    UPGRADES = (renamed(place="position", hurried="deferred"),)


class Scheduler:
    """`keep` is how long an hour's maps can be revised."""

    def __init__(
        self, settings: RainSettings, site: Site, keep: timedelta, frames: Frames, swaths: Swaths
    ) -> None:
        self._site, self._keep, self._frames, self._swaths = site, keep, frames, swaths
        self._deadline = timedelta(minutes=settings.deadline_minutes)
        self._rerun_period = timedelta(minutes=settings.rerun_minutes)
        self.state = Schedule()

    def frame_changed(self, frame: datetime) -> None:
        if self.state.position and frame <= self._position.frame:
            self.mark_stale(_hour_ended_by(frame))
            if self._frames.uses_mosaic(frame):  # the open hour has no other image of its cells
                self.state.rerun_at = None

    def swath_changed(self, time: datetime) -> None:
        if self.state.position and time < self._position.time:
            self.mark_stale(floor_time(time, HOUR))

    def weather_changed(self, since: datetime) -> None:
        """An hour takes the weather of its middle."""
        if position := self.state.position:
            hour = max(floor_time(since + HOUR / 2, HOUR), _hour_ended_by(position.began))
            if hour < position.time:
                self.mark_stale(hour)

    def mark_stale(self, hour: datetime) -> None:
        self.state.stale = min(hour, self.state.stale or hour)
        self.state.stale_since = self.state.stale_since or self.state.now

    def actions(self, tick: Tick) -> Iterator[Action]:
        state, now = self.state, tick.time
        state.now = now
        # Reruns and smoothing must not delay an hour's first issue. They are deferred while its
        # last frame is coming in, and on the tick that closes it, unless the tick before did so.
        hour = state.position.hour if state.position else None
        closing = state.closing or (hour is not None and self._may_close(hour, tick))
        last_frame_arriving = hour is not None and hour + HOUR in self._frames.held
        defer = not tick.flush and (not state.deferred if closing else last_frame_arriving)
        if self._rerun_is_due(tick, defer):
            yield from self._rerun()
        yield from self._advance(tick)
        if not defer:
            yield Smooth(tick.flush)
        state.deferred, state.closing = closing and defer, False
        open_hour = state.position.hour if state.position else now
        yield Forget(_hour_ended_by(min(now - self._site.horizon, state.stale or now, open_hour)))

    def ready_steps(self, tick: Tick) -> Iterator[Action]:
        """The steps to those frames of the open hour that are ready. `actions` does the rest."""
        if position := self.state.position:
            closing = self._may_close(position.hour, tick)
            for frame in self._frames.names(position.frame, position.hour + HOUR):
                if not (closing or self._is_ready(frame, tick.time)):
                    return
                yield from self._step(frame)

    def first_issue(self, tick: Tick) -> Iterator[Action]:
        """Close the open hour, unless earlier ones are revised first. `actions` does the rest."""
        state, hour = self.state, self.state.position and self.state.position.hour
        if hour and self._may_close(hour, tick) and not self._lies_in_a_gap(hour, tick.time):
            state.now = tick.time
            if self._rerun_is_due(tick, defer=not (tick.flush or state.deferred)):
                if state.stale != hour:
                    return
                yield from self._rerun()
            state.closing = True
            yield from self._close()

    def next_step(self) -> Step | None:
        """To the frame that has begun to arrive, as far as can be told."""
        if position := self.state.position:
            for frame in self._frames.names(position.frame, position.hour + HOUR):
                return Step(frame, position.time, self._frames.time(frame))
        return None

    def _rerun_is_due(self, tick: Tick, defer: bool) -> bool:
        state, now = self.state, tick.time
        if state.stale is None or state.position is None:
            return False
        if tick.flush or (
            state.stale == state.position.hour and self._may_close(state.stale, tick)
        ):
            return True
        # A burst of late files gets a little time to finish, so that it makes one revision.
        burst_over = now - (state.stale_since or now) >= self._rerun_period / 10
        period_over = state.rerun_at is None or now - state.rerun_at >= self._rerun_period
        expiring = state.stale + HOUR < now - self._site.horizon
        return expiring or (burst_over and period_over and not defer)

    def _rerun(self) -> Iterator[Action]:
        """Go back to the stale hour, and close again every hour that had been closed."""
        state, reached, hour = self.state, self._position, self.state.stale
        assert hour
        yield Rewind(hour, reopens=hour < reached.hour)
        began = min(reached.began, self._first_input(hour) or reached.began)
        state.position = Position(began, hour, hour, hour)
        state.stale = state.stale_since = None
        if hour < reached.hour:
            state.rerun_at = state.now
        while self._position.hour < reached.hour:
            yield from self._close()

    def _advance(self, tick: Tick) -> Iterator[Action]:
        """Close every hour that may be closed, then step through the open one's ready frames."""
        if not self.state.position:
            yield from self._begin(tick)
        while self.state.position:
            hour = self._position.hour
            if self._lies_in_a_gap(hour, tick.time):
                if self.state.stale:
                    yield from self._rerun()
                yield from (Smooth(flush=True), Forget(hour, reset=True))
                self.state.position = None
                yield from self._begin(tick, since=hour)
            elif self._may_close(hour, tick):
                yield from self._close()
            else:
                for frame in self._frames.names(self._position.frame, hour + HOUR):
                    if frame == hour + HOUR or not self._is_ready(frame, tick.time):
                        break
                    yield from self._step(frame)
                return

    def _begin(self, tick: Tick, since: datetime | None = None) -> Iterator[Action]:
        """Start afresh at the first input. A live feed that has none gets empty hours."""
        if first := self._first_input(since) or (None if self._site.exercise else tick.time):
            # A frame on the hour belongs to the hour that it ends, which is run and not published.
            is_frame = first == self._frames.first(since)
            hour = _hour_ended_by(first) if is_frame else floor_time(first, HOUR)
            yield Rewind(hour)
            self.state.position = Position(first, hour, hour, hour)

    def _step(self, frame: datetime) -> Iterator[Action]:
        position, time = self._position, self._frames.time(frame)
        yield Step(frame, position.time, time)
        position.frame, position.time = frame, time

    def _close(self) -> Iterator[Action]:
        position = self._position
        hour, end = position.hour, position.hour + HOUR
        for frame in sorted({*self._frames.names(position.frame, end), end} - {position.frame}):
            yield from self._step(frame)
        position.hour = end
        has_input = bool(self._frames.names(hour, end)) or (self._swaths.first(hour) or end) < end
        yield Close(hour, lacking(self._frames, hour), has_input, publish=end > position.began)

    @property
    def _position(self) -> Position:
        assert self.state.position
        return self.state.position

    def _first_input(self, since: datetime | None) -> datetime | None:
        firsts = self._frames.first(since), self._swaths.first(since)
        return min(filter(None, firsts), default=None)

    def _lies_in_a_gap(self, hour: datetime, now: datetime) -> bool:
        """Whether the clock has jumped far past the input. No hours are made up for that."""
        following = self._first_input(hour)
        silent = following is None or following - hour > self._site.horizon
        return silent and now - hour > self._keep

    def _is_ready(self, frame: datetime, now: datetime) -> bool:
        if now < frame:
            return False
        deadline = frame + self._deadline + MOSAIC_DELAY * self._frames.awaits_mosaic(frame)
        return now >= deadline or self._frames.is_complete(frame)

    def _may_close(self, hour: datetime, tick: Tick) -> bool:
        flushed = tick.flush and self._first_input(hour) is not None
        return flushed or self._is_ready(hour + HOUR, tick.time)


def _hour_ended_by(frame: datetime) -> datetime:
    """The start of the hour whose map is the first to use a frame."""
    return floor_time(frame - timedelta.resolution, HOUR)
