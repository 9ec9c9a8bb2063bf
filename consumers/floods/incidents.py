"""The life of each basin's alert and of its notice of missing data: what to say, and when."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from consumers.floods.basins import Basins
from consumers.floods.evidence import Evidence, Total
from consumers.floods.past import Hours, Mask, hour_number
from consumers.floods.register import Moment, Open, Register
from consumers.floods.running import RunningTotals, hour_ended_by
from consumers.floods.settings import FloodsSettings
from consumers.floods.severity import Levels, foreseen, level_of, next_levels, reached
from consumers.floods.wet_ground import WetGround
from streamer.bus.messages.floods import DURATIONS, SEVERITIES, Alert, Change, Hold
from streamer.clock import HOUR, floor_time

CORRECTION_SHARE = 0.1  # a revision that moves the announced total by this much is announced
GROWTH_SHARE = 0.25  # so is a total that has grown by this much


@dataclass(frozen=True)
class Announced:
    """What has been said, for the consumer's snapshot."""

    levels: Levels
    incidents: Open
    count: int = 0  # of messages ever sent
    unconfirmed: tuple[str, ...] = ()  # basins whose alert rests on frames alone


@dataclass
class _Findings:
    """Of an hour's look at what was announced. Each is a set of basins."""

    expected: set[int] = field(default_factory=set)  # it is the nowcast that holds their level
    restated: set[int] = field(default_factory=set)  # the announced total may have changed
    unfounded: set[int] = field(default_factory=set)  # the rain never reached a threshold
    undecided: set[int] = field(default_factory=set)  # it fell just short, and may yet get there


class Incidents:
    """Compares what the rain now calls for with what was last announced."""

    def __init__(
        self, basins: Basins, settings: FloodsSettings, register: Register, ground: WetGround
    ) -> None:
        self._ground = ground
        self._names, self._settings, self._register = basins.names, settings, register
        self.thresholds = np.ascontiguousarray(basins.thresholds.T)  # (severity, duration, basin)
        self._levels: Levels = np.zeros((len(DURATIONS), len(basins)), np.int8)
        self._unconfirmed: set[str] = set()

    def snapshot(self) -> Announced:
        register, unconfirmed = self._register, tuple(sorted(self._unconfirmed))
        return Announced(self._levels, dict(register.open), register.count, unconfirmed)

    def restore(self, announced: Announced) -> None:
        self._levels, self._unconfirmed = announced.levels, set(announced.unconfirmed)
        self._register.open, self._register.count = dict(announced.incidents), announced.count

    def reconcile(self, issued: Iterable[Alert], now: datetime | None) -> list[Alert]:
        """Set the levels by the messages that really went out."""
        remembered = self._register.open
        ended = self._register.reconcile(issued, now)
        self._levels = self._levels.copy()
        for basin, name in enumerate(self._names):
            said, thought = self._register.last("rain", basin), remembered.get(("rain", name))
            if (said and said.identifier) != (thought and thought.identifier) or (
                level_of(said) != self._levels[:, basin].max()
            ):
                self._levels[:, basin] = 0
                if said:
                    self._levels[DURATIONS.index(said.hours), basin] = level_of(said)
        return ended

    def spoken_of(self, start: datetime) -> Hours:
        """For each basin, the first hour in the total of its alert in force, or else `start`."""
        hours = np.full(len(self._names), hour_number(start))
        for basin, alert in self._register.each("rain"):
            # One that this hour's frames have raised rests on no earlier rain.
            if not (alert.basin in self._unconfirmed and alert.onset > start):
                hours[basin] = hour_number(min(start, alert.until - alert.hours * HOUR))
        return hours

    def review_frame(self, rain: RunningTotals, moment: Moment, due: Mask) -> Iterator[Alert]:
        """A frame can raise an alert, escalate it, or say that its rain is back. No more."""
        seen, before = (
            Evidence(rain, self._ground, moment, [moment.as_of]),
            self._levels.max(axis=0),
        )
        levels = reached(seen.weighed(moment.as_of), self.thresholds)
        self._levels = np.where(due, np.maximum(levels, self._levels), self._levels)
        risen = self._levels.max(axis=0) > before
        resumed = (
            basin
            for basin, last in self._register.each("rain")
            if last.dry_hours
            and moment.reading
            and due[basin]
            and not seen.dry_hours(basin, was_stopped=True)
        )
        for basin in sorted({*np.flatnonzero(risen).tolist(), *resumed}):
            for alert in self._review_rain(basin, seen, _Findings()):
                if alert.until == moment.as_of:
                    self._unconfirmed.add(alert.basin)
                yield alert

    def review(
        self, rain: RunningTotals, moment: Moment, newest: datetime, revised: bool, due: Mask
    ) -> Iterator[Alert]:
        """The messages called for at an hour's end. `newest` is that, or a frame since."""
        assert moment.reading
        quiet = self._settings.quiet_hours
        hours = [moment.as_of - back * HOUR for back in range(quiet)]
        frames = rain.ends(moment.as_of - quiet * HOUR, newest)
        seen = Evidence(rain, self._ground, moment, sorted({newest, *hours, *frames}, reverse=True))
        hourly = [seen.totals(end) for end in hours]
        peak = np.max([seen.weighed(end) for end in seen.ends], axis=0)
        gaps = np.any([totals.gaps for totals in hourly], axis=0)
        near = self.thresholds * np.float32(share := self._settings.clear_share)
        ahead = foreseen(moment.reading, near, seen.factors(moment.as_of))
        levels = next_levels(self._levels, peak, gaps, ahead, self.thresholds, share)
        lacking = np.sum([totals.gaps[0] for totals in hourly], axis=0)
        # While a basin has no data nothing is lowered, whatever the duration.
        held = (lacking > 0) | moment.is_early
        for basin, last in self._register.each("rain"):  # nor while a recent frame's total is lost
            if last.until.minute and last.until > hours[-1] - HOUR:
                held[basin] |= seen.restated(basin, last) is None
        levels = np.where(held, np.maximum(levels, self._levels), levels)
        found = self._look_back(levels, seen, revised, due)
        self._levels = np.where(due, levels, self._levels)
        lapsed = reached(peak, near).max(axis=0) < (level := self._levels.max(axis=0))
        found.expected.update(np.flatnonzero(lapsed & (ahead.max(axis=0) >= level)).tolist())

        yield from self._register.cancel_departed(moment)
        watched = (self._levels.max(axis=0) > 0) | (lacking > 0)
        for basin, _ in (*self._register.each("rain"), *self._register.each("no_data")):
            watched[basin] = True
        for basin in np.flatnonzero(watched & due).tolist():
            yield from self._review_data(basin, int(lacking[basin]), moment)
            if basin not in found.undecided:
                yield from self._review_rain(basin, seen, found)

    def _look_back(self, levels: Levels, seen: Evidence, revised: bool, due: Mask) -> _Findings:
        """Lower the levels that a revision, or the map of the frames' hour, does not bear out."""
        found, as_of, alerts = _Findings(), seen.moment.as_of, self._register.each("rain")
        near = self._settings.clear_share
        self._unconfirmed &= {last.basin for _, last in alerts}
        for basin, last in alerts:
            of_frames, mapped = last.basin in self._unconfirmed, as_of >= last.until
            if not (due[basin] and (revised or (of_frames and mapped))):
                continue
            borne = self._borne_out(basin, last, seen)
            # A frame raises an alert as the threshold is passed, so the least revision would
            # cancel it, and the next frame raise it again.
            may_wait = of_frames and borne < level_of(last) and as_of < last.until + HOUR
            if may_wait and self._borne_out(basin, last, seen, near) >= level_of(last):
                levels[:, basin] = self._levels[:, basin]
                found.undecided.add(basin)
                continue
            if mapped:
                self._unconfirmed.discard(last.basin)
            levels[:, basin] = np.minimum(levels[:, basin], borne)
            found.restated.add(basin)
            if not borne:
                found.unfounded.add(basin)
        return found

    def _borne_out(self, basin: int, last: Alert, seen: Evidence, share: float = 1) -> int:
        """The highest level that an incident may keep, by this share of the thresholds.

        Rain that eases holds its level for a while. Rain that never fell does not.
        """
        restated = seen.restated(basin, last)
        if restated is None:
            return len(SEVERITIES)
        least = last.rain_mm or 0
        if self._ground.share:  # the rain that wetted the ground may have been revised away
            least = max(least, restated.threshold(self.thresholds[level_of(last) - 1, :, basin]))
        if round(restated.depth, 1) >= least:
            return len(SEVERITIES)
        if seen.totals(last.until).gaps[restated.duration, basin]:
            return len(SEVERITIES)
        whole = seen.is_revisable(last.onset)
        if not whole and (last.rain_mm or 0) < (last.threshold_mm or 0):
            return len(SEVERITIES)  # it rests on rain that can no longer change
        peak = seen.depths(basin, self._ends_of(last, seen)).max(axis=0)
        level = reached(peak, self.thresholds[:, :, basin] * np.float32(share)).max()
        return max(int(level), int(not whole))

    def _ends_of(self, last: Alert, seen: Evidence) -> list[datetime]:
        """Of the totals that an incident can rest on."""
        return seen.ends_since(last.onset - self._settings.quiet_hours * HOUR, last)

    def _review_data(self, basin: int, lacking: int, moment: Moment) -> Iterator[Alert]:
        if bool(lacking) != bool(self._register.last("no_data", basin)):
            draft = self._register.draft(basin, "no_data", "raised" if lacking else "ended", moment)
            yield self._register.send(replace(draft, hours=lacking))

    def _review_rain(self, basin: int, seen: Evidence, found: _Findings) -> Iterator[Alert]:
        last, level = self._register.last("rain", basin), int(self._levels[:, basin].max())
        if level == 0:
            if last:
                yield self._register.send(
                    self._closing(basin, last, seen, basin in found.unfounded)
                )
            return
        limits, newest = self.thresholds[level - 1, :, basin], seen.ends[0]
        dry = seen.dry_hours(basin, was_stopped=bool(last and last.dry_hours))
        present = seen.highest(basin, [newest, seen.moment.as_of], limits)
        recent = seen.highest(basin, seen.ends, limits)
        change = self._change(basin, level, recent, dry, seen, basin in found.restated)
        if change is None:
            return
        total = (present if dry else None) or recent or self._earlier(basin, limits, seen)
        if change == "corrected" and last and _is_as_said(total, last):
            return  # the revision only lost data
        final = hour_ended_by(total.until) + seen.history.provisional_for
        draft = replace(
            self._draft(basin, change, total, seen),
            severity=SEVERITIES[level - 1],
            threshold_mm=total.threshold(limits),
            provisional=seen.moment.sent <= final,
            dry_hours=dry,
        )
        if not present:
            latest = round(seen.total(basin, draft.as_of, total.duration).depth, 1)
            draft = replace(draft, held_by=self._hold(basin, level, seen, found), latest_mm=latest)
        yield self._register.send(draft)

    def _change(
        self, basin: int, level: int, recent: Total | None, dry: int, seen: Evidence, restated: bool
    ) -> Change | None:
        if (last := self._register.last("rain", basin)) is None:
            return "raised"
        if level != level_of(last):
            return "escalated" if level > level_of(last) else "lowered"
        said, threshold = last.rain_mm or 0, last.threshold_mm or 0
        if restated and (total := seen.restated(basin, last)):
            depth = round(total.depth, 1)
            moved = abs(depth - said) > CORRECTION_SHARE * max(said, threshold)
            # The total at a frame only just passed its threshold, and a later one has taken over.
            if moved or (depth < threshold <= said and not last.until.minute):
                return "corrected"
        if seen.moment.is_early:  # most of its rain is only extrapolated
            return None
        if recent and recent.until > seen.moment.as_of:  # its growth is for its own hour to tell
            recent = None
        limits = self.thresholds[level - 1, :, basin]
        share = recent.depth / recent.factor / limits[recent.duration] if recent else 0
        grown = share >= (1 + GROWTH_SHARE) * max(said / (threshold or 1), 1)
        age = seen.moment.as_of - floor_time(last.as_of, HOUR)
        stale = age >= self._settings.update_hours * HOUR
        return "updated" if grown or stale or bool(dry) != bool(last.dry_hours) else None

    def _earlier(self, basin: int, limits: np.ndarray, seen: Evidence) -> Total:
        """The total that an alert rests on when no recent one is at its threshold."""
        last = self._register.last("rain", basin)
        assert last
        said = seen.total(basin, last.until, DURATIONS.index(last.hours))
        said = replace(said, depth=last.rain_mm or 0, complete=last.complete)
        restated = seen.restated(basin, last) or said
        if round(restated.depth, 1) >= restated.threshold(limits):
            return restated
        highest = seen.highest(basin, self._ends_of(last, seen), limits)
        return highest or (said if seen.totals(last.until).gaps[said.duration, basin] else restated)

    def _hold(self, basin: int, level: int, seen: Evidence, found: _Findings) -> Hold:
        gaps = np.any([seen.totals(end).gaps[:, basin] for end in seen.ends], axis=0)
        if gaps[0] or gaps[self._levels[:, basin] == level].any():
            return "gap"
        return "nowcast" if basin in found.expected else "easing"

    def _closing(self, basin: int, last: Alert, seen: Evidence, unfounded: bool) -> Alert:
        """The end of an alert, or its cancellation if the revised rain never called for it."""
        until = last.until if unfounded else seen.moment.as_of
        total = seen.total(basin, until, DURATIONS.index(last.hours))
        draft = self._draft(basin, "cancelled" if unfounded else "ended", total, seen)
        return replace(draft, threshold_mm=last.threshold_mm)

    def _draft(self, basin: int, change: Change, total: Total, seen: Evidence) -> Alert:
        last = self._register.last("rain", basin)
        as_of = max(
            seen.moment.as_of, total.until, min(last.as_of, seen.ends[0]) if last else total.until
        )
        return replace(
            self._register.draft(basin, "rain", change, replace(seen.moment, as_of=as_of)),
            until=total.until,
            hours=DURATIONS[total.duration],
            rain_mm=round(total.depth, 1),
            complete=total.complete,
        )


def _is_as_said(total: Total, last: Alert) -> bool:
    quoted = total.until, DURATIONS[total.duration], round(total.depth, 1)
    return quoted == (last.until, last.hours, last.rain_mm)
