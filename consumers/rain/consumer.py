"""The rain consumer: holds the input, and runs the filters on it as the scheduler says."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from consumers.maps.periods import Horizon
from consumers.maps.product import ProductMap
from consumers.maps.publisher import Published, Publisher
from consumers.rain import frames, inputs, metrics, swaths
from consumers.rain.environment import Environments
from consumers.rain.maps import RAIN_NOW
from consumers.rain.rewindable import History, RewindableFilter, Running, filters_for
from consumers.rain.scheduler import (
    Action,
    Close,
    Forget,
    Rewind,
    Schedule,
    Scheduler,
    Smooth,
    Step,
)
from consumers.rain.science.filter import SMOOTHING_HOURS
from consumers.rain.settings import RainSettings
from consumers.runtime import Recovery, Site, dispensable, shelf
from consumers.weather.store import WeatherState
from streamer.bus.messages import Message
from streamer.bus.messages.analyses import WeatherField
from streamer.bus.messages.gridded import InfraredTile, RainSwath
from streamer.bus.messages.settled import Settled
from streamer.bus.messages.stream import Tick
from streamer.clock import HOUR
from streamer.upgrades import renamed


@dataclass(frozen=True)
class RainMemory:
    schedule: Schedule
    frames: frames.Held
    swaths: swaths.Held
    filters: dict[str, History]
    published: Published
    floor: datetime | None = None  # of the horizon
    weather: WeatherState = field(default_factory=WeatherState)
    unsettled: Settled | None = None  # the end of a burst, which waits for the hour's nowcast
    UPGRADES = (renamed(lines="filters"),)


class RainConsumer:
    def __init__(self, settings: RainSettings, site: Site) -> None:
        self._published, site = site.grid, site.widened
        self._site, self._horizon = site, Horizon("rain", site.horizon)
        self._frames = frames.Frames(site.grid, timedelta(minutes=settings.frame_minutes))
        self._swaths = swaths.Swaths(site.grid)
        self._environments = Environments(site.grid)
        self._filters = filters_for(settings, site, self._environments)
        # Beyond the horizon: the hour that it falls in, and those that are smoothed with it.
        keep = site.horizon + HOUR * (2 + max(each.smoothing_hours for each in self._filters))
        self._publisher = Publisher("rain", keep, site.region, settings, self._published, site.part)
        self._scheduler = Scheduler(settings, site, keep, self._frames, self._swaths)
        self._unsettled: Settled | None = None
        self._shelved_until: datetime | None = None

    def urgent(self, tick: Tick) -> Iterator[Message]:
        """The frames that are ready go out before any rerun, nowcast or smoothing."""
        if any(each.makes_frames for each in self._filters):
            yield from self._publish(self._scheduler.ready_steps(tick), tick)

    def pressing(self, tick: Tick) -> Iterator[Message]:
        """So does an hour's map. Its burst is left open, for the nowcast that belongs with it."""
        for message in self._publish(self._scheduler.first_issue(tick), tick):
            if isinstance(message, Settled):
                self._unsettled = message
            else:
                yield message

    def handle(self, message: Message) -> Iterator[Message]:
        now = self._scheduler.state.now
        if isinstance(message, InfraredTile):
            frame = self._frames.name_of(message.slot)
            if self._horizon.excludes(frame, now):
                if message.part == 1 and message.grid.rows:
                    what = f"{message.platform} {message.area} scan"
                    yield self._horizon.reject(what, message.slot, now)
            elif self._frames.add(message):
                self._scheduler.frame_changed(frame)
        elif isinstance(message, RainSwath) and (span := self._swaths.span(message)):
            if self._horizon.excludes(span[0], now):
                what = f"{message.platform} {message.sensor} overpass"
                yield self._horizon.reject(what, span[0], now)
            elif changed := self._swaths.add(message, *span):
                self._scheduler.swath_changed(changed)
        elif isinstance(message, WeatherField):
            if (since := self._environments.add(message)) and now:
                self._scheduler.weather_changed(max(since, self._horizon.oldest(now)))
        elif isinstance(message, Tick):
            yield from self._tick(message)

    def _tick(self, tick: Tick) -> Iterator[Message]:
        unsettled, self._unsettled = self._unsettled, None
        for message in self._publish(self._scheduler.actions(tick), tick):
            unsettled = None if isinstance(message, Settled) else unsettled
            yield message
        if unsettled:
            yield unsettled
        self._horizon.advance(tick.time)
        self._shelve()
        if newest := self._swaths.newest():
            metrics.MICROWAVE_OBSERVED.set(newest.timestamp())
        if step := self._scheduler.next_step():
            # Both remember their answer, so that the frame's last tile need not wait for them.
            with suppress(Exception):  # the step meets the same fault, and reports it
                self._environments.at(step.end)
                self._swaths.between(step.start, step.end)

    def _shelve(self) -> None:
        """The input of the hours that have closed; not while a nowcast waits to be committed."""
        schedule = self._scheduler.state
        if schedule.position and not schedule.deferred:
            hour, last = schedule.position.hour, self._shelved_until
            self._shelved_until = hour
            for held in (self._frames, self._swaths) if hour != last else ():
                held.shelve(self._site.state, hour)
        shelf.release()

    def _publish(self, actions: Iterable[Action], tick: Tick) -> Iterator[Message]:
        wall_time = None if self._site.exercise else tick.sent
        return self._publisher.publish_all(self._maps(actions, tick), tick.time, wall_time)

    def _maps(self, actions: Iterable[Action], tick: Tick) -> Iterator[ProductMap]:
        for action in actions:
            for each in self._filters:
                yield from each.finish()
            match action:
                case Rewind(hour, reopens):
                    metrics.RERUNS.inc(reopens)
                    for each in self._filters:
                        each.rewind(hour)
                case Step():
                    yield from self._step(action, tick.time)
                case Close(start):
                    stated = inputs.attributes(self._frames, self._swaths, start, self._published)
                    for each in self._filters:
                        yield from each.close(action, stated)
                    shelf.release()  # or a long rerun would hold all that it has read
                case Smooth(flush):
                    for each in self._filters:
                        yield from each.smooth(flush)
                case Forget(before, reset):
                    # The hour before tells which satellites to wait for.
                    self._frames.forget(before if reset else before - HOUR)
                    self._swaths.forget(before)
                    self._environments.keep(before - SMOOTHING_HOURS * HOUR, tick.time)
                    for each in self._filters:
                        each.forget(before, reset)

    def _step(self, step: Step, now: datetime) -> Iterator[ProductMap]:
        seen = self._frames.frame(step.frame, self._environments.at(step.end))
        overpasses = self._swaths.between(step.start, step.end)
        for each in self._filters:
            before = each.history.running
            each.step(step.end, seen, overpasses)
            if before and each.makes_frames:
                yield from self._rain_now(each, before, step, now)

    def _rain_now(
        self, stepped: RewindableFilter, before: Running, step: Step, now: datetime
    ) -> Iterator[ProductMap]:
        """Nothing for a step without an image, nor for one that a rerun takes again."""
        # One that ends far ahead of the clock was wrongly dated, and must not silence the rest.
        last = self._publisher.last_end(RAIN_NOW, by=now + HOUR)
        if last and (self._frames.name_of(last) >= step.frame or last >= step.end):
            return
        images, position = (
            self._frames.images(step.frame, step.frame),
            self._scheduler.state.position,
        )
        # The hour that only leads up to the first frame is not published either.
        if images and position and position.hour + HOUR > position.began:
            start = max(step.start, last or step.start)
            used = "; ".join(f"{image.platform} {image.slot:%R}" for image in images)
            lacking = sorted(
                {f"segments missing from {i.platform}" for i in images if not i.is_whole}
            )
            made = stepped.now(before, start, {"images_used": used}, tuple(lacking))
            yield from dispensable(f"the rain at the frame of {step.end:%F %R}", made)

    def resume(self, recovery: Recovery) -> Iterable[Message]:
        self._publisher.resume(recovery, self._site.output)
        return ()

    def snapshot(self) -> RainMemory:
        histories = {each.name: each.history for each in self._filters}
        held = self._frames.held, self._swaths.held
        published = self._publisher.snapshot()
        floor, weather = self._horizon.floor, self._environments.snapshot()
        schedule, unsettled = self._scheduler.state, self._unsettled
        return RainMemory(schedule, *held, histories, published, floor, weather, unsettled)

    def restore(self, memory: RainMemory) -> None:
        self._scheduler.state, self._unsettled = memory.schedule, memory.unsettled
        self._frames.held, self._swaths.held = memory.frames, memory.swaths
        self._publisher.restore(memory.published)
        self._environments.restore(memory.weather)
        # A frame on the hour would rewind to the hour before.
        starts = (t + timedelta.resolution for past in memory.filters.values() for t in past.starts)
        self._horizon.restore(memory.floor, memory.schedule.now, starts)
        for each in self._filters:
            if each.name in memory.filters:
                each.history = memory.filters[each.name]
            elif position := memory.schedule.position:  # its products are newly switched on
                each.rewind(position.hour)
                self._scheduler.mark_stale(position.hour)
