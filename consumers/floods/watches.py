"""Each basin's watch: raised on a chance, until it becomes the alert or is withdrawn."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from consumers.floods.past import Array, Mask
from consumers.floods.register import Moment, Register
from consumers.floods.settings import FloodsSettings
from consumers.floods.severity import level_of
from streamer.bus.messages.floods import SEVERITIES, Alert, Change
from streamer.clock import HOUR

HOLD_SHARE = 0.5  # a watch holds while its chance is this share of `watch_chance` or more
RISE = 0.25  # a chance that has risen by this much is announced


@dataclass(frozen=True)
class Watched:
    """For the consumer's snapshot. Keys are basins' names."""

    upheld: dict[str, datetime] = field(default_factory=dict)  # when a chance last held each watch
    closed: tuple[str, ...] = ()  # the alert has closed, and the chance has not yet fallen


class Watches:
    def __init__(self, register: Register, settings: FloodsSettings) -> None:
        self._register, self._settings = register, settings
        self._upheld: dict[str, datetime] = {}

    def snapshot(self) -> Watched:
        return Watched(dict(self._upheld), tuple(sorted(self._register.closed)))

    def restore(self, watched: Watched) -> None:
        self._upheld, self._register.closed = dict(watched.upheld), set(watched.closed)

    def review(self, moment: Moment, chances: Array | None, due: Mask) -> Iterator[Alert]:
        """`chances` are (hours ahead, severity, basin), NaN where unknown; None without news."""
        register, least = self._register, self._settings.watch_chance
        unknown = np.full((len(SEVERITIES), len(due)), np.nan, np.float32)
        ahead = unknown if chances is None else chances[self._settings.watch_hours]
        watches = dict(register.each("watch"))
        self._upheld = {w.basin: self._upheld.get(w.basin, w.as_of) for w in watches.values()}
        assert moment.reading
        # Rain that is only carried on fades, and its chances with it. That is no news.
        seen = np.where(moment.reading.totals.gaps[0], unknown, ahead)
        for basin, last in watches.items():
            if due[basin] and (message := self._follow(basin, last, seen[:, basin], moment)):
                yield message
        if least is None or chances is None:
            return
        # The rain that made an alert keeps the chance up for a while. Only new rain counts then.
        places = {name: register.index[name] for name in register.closed & register.index.keys()}
        register.closed = {name for name, at in places.items() if not ahead[0, at] < least}
        chance, spent = ahead[0].copy(), [places[name] for name in register.closed]
        chance[spent] -= chances[0, 0, spent]
        for basin in np.flatnonzero(due & (chance >= least)).tolist():
            if basin not in watches and not register.last("rain", basin):
                level = int((ahead[:, basin] >= least).sum())
                yield self._send(basin, "raised", level, ahead[:, basin], moment)

    def _follow(self, basin: int, last: Alert, chances: Array, moment: Moment) -> Alert | None:
        settings, level = self._settings, level_of(last)
        if (least := settings.watch_chance) is None:
            return self._send(basin, "cancelled", 0, chances, moment)
        reached, held = (int((chances >= share * least).sum()) for share in (1, HOLD_SHARE))
        if reached > level:
            return self._send(basin, "escalated", reached, chances, moment)
        if held >= level:
            self._upheld[last.basin] = moment.as_of
            risen = chances[level - 1] >= (last.chance or 0) + RISE
            stale = moment.as_of - last.as_of >= settings.update_hours * HOUR
            return self._send(basin, "updated", level, chances, moment) if risen or stale else None
        # With no chance known, the hours that the watch spoke of must pass too.
        patience = settings.quiet_hours + settings.watch_hours * bool(np.isnan(chances[0]))
        if moment.is_early or moment.as_of - self._upheld[last.basin] < patience * HOUR:
            return None
        return self._send(basin, "lowered" if held else "cancelled", held, chances, moment)

    def _send(
        self, basin: int, change: Change, level: int, chances: Array, moment: Moment
    ) -> Alert:
        chance = float(chances[max(level - 1, 0)])
        draft = replace(
            self._register.draft(basin, "watch", change, moment),
            severity=SEVERITIES[level - 1] if level else "none",
            chance=None if np.isnan(chance) else round(chance, 3),
            chance_hours=self._settings.watch_hours,
        )
        self._upheld[draft.basin] = moment.as_of
        return self._register.send(draft)
