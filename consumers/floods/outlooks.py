"""Each basin's outlook, made once for each hour from its history and the first nowcast."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, partial

import numpy as np

from consumers.ensemble import basins as basin_members
from consumers.ensemble import nowcasts
from consumers.ensemble.basins import Fallen, Points
from consumers.ensemble.settings import EnsembleSettings
from consumers.ensemble.summary import Summary, summarise
from consumers.ensemble.table import Parameters
from consumers.floods.basins import Basins
from consumers.floods.history import LONGEST, History
from consumers.floods.naming import LONGEST_NAME
from consumers.floods.outlook_files import OutlookFiles
from consumers.floods.past import AGE, COVERAGE, ERROR, RAIN, ROWS, Array, Mask
from consumers.floods.settings import FloodsSettings
from consumers.floods.sums import Sums
from consumers.maps.assembler import HeldTiles, Revisions, TiledMap, with_margins
from consumers.runtime import Effect, Site, dispensable
from streamer import limits
from streamer.bus.messages import Message
from streamer.bus.messages.floods import SEVERITIES
from streamer.bus.messages.outlooks import HOURS_AHEAD, BasinOutlook
from streamer.bus.messages.products import ProductComplete, ProductTile
from streamer.clock import HOUR
from streamer.earth.grid import Bounds, Grid
from streamer.missing import ratio

_REMEMBERED = 24 * HOUR  # that an hour's outlook was made
_AWAITED = 3 * HOUR  # for so long a nowcast is held for basins that are still to be judged
_ROUNDING = 1e-5  # of a coverage


@dataclass(frozen=True)
class Outlook:
    time: datetime  # the end of the newest hour of rain
    chances: Array  # (hours ahead, severity, basin); NaN for a basin that is unknown or not judged
    judged: Mask
    # What to send, for each hour: any earlier one that a region never came for, and then this one.
    messages: tuple[tuple[BasinOutlook, ...], ...]


@dataclass(frozen=True)
class OutlookState:
    names: tuple[str, ...] = ()
    waiting: dict[datetime, Mask] = field(default_factory=dict)  # basins yet to be judged, by time
    arriving: HeldTiles = field(default_factory=dict)
    nowcasts: tuple[TiledMap, ...] = ()


class Outlooks:
    """A part of the flood consumer, which tells it when an hour has settled."""

    def __init__(
        self,
        basins: Basins,
        files: OutlookFiles,
        floods: FloodsSettings,
        settings: EnsembleSettings,
        site: Site,
        sums: Sums,
    ) -> None:
        self._basins, self._sums, self._files, self._step = basins, sums, files, site.grid.step
        self._product, self._least = floods.product or "rain", floods.min_coverage - _ROUNDING
        self._parameters, self._members = Parameters.of(files.table), settings.members
        self._block = limits.TILE_BYTES // (Summary.size(settings.members) + 4 * LONGEST_NAME)
        self.restore(OutlookState())

    def take(self, message: Message) -> None:
        """Note first issues: an hour's, which is then to be judged, and its nowcast's."""
        message = with_margins(message)
        if not isinstance(message, ProductTile | ProductComplete) or message.revision:
            return
        if message.product == self._product and isinstance(message, ProductComplete):
            self._waiting.setdefault(message.start + HOUR, np.ones(len(self._basins), bool))
        elif message.product == f"{self._product}_nowcast":
            nowcast = self._arriving.add(message)
            if nowcast and nowcast.tiles and not nowcast.lacking:
                self._nowcasts[message.start, message.region] = nowcast

    def judge(
        self,
        history: History,
        start: datetime,
        now: datetime,
        due: Mask,
        thresholds: Array | None = None,
    ) -> Outlook | None:
        """At the end of this hour, for the basins that are due and have had no outlook then.

        Thresholds are (basin, duration, severity). A failure here must not cost the alerts.
        """
        time = start + HOUR
        judged = due & self._waiting.get(time, False)
        if not judged.any():
            return None
        # Basins that waited in vain for an hour must not be left looking safe in it.
        wanted = {t: w for t, w in self._waiting.items() if t < time and w.any() and not w.all()}
        wanted[time] = judged
        thresholds = self._basins.thresholds if thresholds is None else thresholds
        made = (self._blocks(history, t, now, wanted[t], thresholds) for t in sorted(wanted))
        messages = tuple(dispensable(f"the outlook of {time:%F %R}", made))
        self._forget(wanted, time)
        if len(messages) < len(wanted):
            return None
        chances = np.full((HOURS_AHEAD + 1, len(SEVERITIES), len(judged)), np.nan, np.float32)
        chances[..., judged] = np.concatenate([block.chances for block in messages[-1]], axis=-1)
        return Outlook(time, chances, judged, messages)

    def publish(self, outlook: Outlook) -> Iterator[Message | Effect]:
        for blocks in outlook.messages:
            yield from blocks
            key = "outlook", blocks[0].time, blocks[0].names[0]
            yield Effect(key, partial(self._files.write, blocks))

    def snapshot(self) -> OutlookState:
        arriving, held = self._arriving.snapshot(), tuple(self._nowcasts.values())
        return OutlookState(self._basins.names, dict(self._waiting), arriving, held)

    def restore(self, state: OutlookState) -> None:
        """A basin that has been added joins in the first hour for which none was judged."""
        was = {name: index for index, name in enumerate(state.names)}
        places = [was.get(name, -1) for name in self._basins.names]
        self._waiting = {t: np.r_[mask, mask.all()][places] for t, mask in state.waiting.items()}
        self._arriving = Revisions(state.arriving)
        self._nowcasts = {(each.header.start, each.header.region): each for each in state.nowcasts}

    def _forget(self, judged: dict[datetime, Mask], time: datetime) -> None:
        left = self._waiting | {t: self._waiting[t] & ~mask for t, mask in judged.items()}
        self._waiting = {t: mask for t, mask in left.items() if t > time - _REMEMBERED}
        self._nowcasts = {
            (t, region): nowcast
            for (t, region), nowcast in self._nowcasts.items()
            if t > time or (t > time - _AWAITED and t in left and left[t].any())
        }

    def _blocks(
        self, history: History, time: datetime, now: datetime, chosen: Mask, thresholds: Array
    ) -> tuple[BasinOutlook, ...]:
        fallen, (plain, ahead) = self._fallen(history, time), self._ahead(time)
        wanted, blocks = np.flatnonzero(chosen), []
        firsts = range(0, len(wanted), self._block)
        for block, first in enumerate(firsts):
            part = wanted[first : first + self._block]
            own = Fallen(*(rows[:, part] for rows in fallen))
            hourly = basin_members.members(
                own, ahead[..., part], self._points[part], time, self._parameters
            )
            said = summarise(hourly, np.isnan(own.rain), thresholds[part], self._parameters)
            names = tuple(self._basins.names[index] for index in part)
            blocks.append(BasinOutlook(time, now, block, len(firsts), names, *said, plain[:, part]))
        return tuple(blocks)

    def _fallen(self, history: History, time: datetime) -> Fallen:
        starts = [start for start in history.starts if time - LONGEST <= start < time]
        hours = (time - min(starts, default=time - HOUR)) // HOUR
        means = np.full((len(Fallen._fields), hours, len(self._basins)), np.nan, np.float32)
        for start in starts:
            regions = history.regions(start)
            nothing = np.zeros((ROWS, len(self._basins)), np.float32)
            sums = sum((regions[name] for name in sorted(regions)), nothing)
            # Rain that is only carried on fades, and would take the chances with it.
            newest = history.counted(start) if start == time - HOUR else None
            observed = newest.observed if newest else True
            for quantity, row in enumerate((RAIN, ERROR, AGE)):
                known = (sums[row + COVERAGE] >= self._least) & observed
                mean = np.where(known, ratio(sums[row], sums[row + COVERAGE]), np.nan)
                means[quantity, (start - time) // HOUR] = mean
        return Fallen(*means)

    def _ahead(self, time: datetime) -> tuple[Array, Array]:
        """The nowcast (hour, basin) and its members (hour, member, basin); NaN without one."""
        plain, coverage = np.zeros((2, HOURS_AHEAD, len(self._basins)), np.float32)
        members = np.zeros((HOURS_AHEAD, self._members, len(self._basins)), np.float32)
        for key in sorted(key for key in self._nowcasts if key[0] == time):
            nowcast = self._nowcasts[key]
            weights = self._sums.weights(nowcast.header.grid)
            if not weights.basins.size:
                continue
            mean = nowcasts.rates(nowcast)[:HOURS_AHEAD]
            weights = replace(weights, cells=nowcasts.own_cells(nowcast, weights.cells))
            hours, cells = len(mean), weights.sample(mean)
            known = np.isfinite(cells).all(axis=0)
            plain[:hours, weights.basins] += (weights.matrix @ np.where(known, cells, 0).T).T
            coverage[:hours, weights.basins] += weights.matrix @ known
            if (cells > 0).any():
                forecast = nowcasts.forecast_of(nowcast, mean, self._parameters, self._members)
                summed = basin_members.summed(forecast, weights.matrix, weights.cells)
                members[:hours, :, weights.basins] += summed
        coverage[coverage < self._least] = np.nan
        return plain / coverage, members / coverage[:, None]

    @cached_property
    def _points(self) -> Points:
        world = Grid.covering(Bounds(-180, -90, 180, 90), self._step)
        weights = self._sums.weights(world)
        points = np.zeros((len(self._basins), basin_members.POINTS, 2), np.int32)
        points[weights.basins] = basin_members.points_of(weights.matrix, weights.cells, world)
        return points
