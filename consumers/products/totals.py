"""The totals consumer: daily and monthly sums of hourly rain and sunlight, following revisions.

An hour costs one addition for each tile that it brings. A revised tile is first taken out as it
was counted, so the hours that can still be revised are kept, compressed.
When the state is lost and the topic has been trimmed, they are summed again from the archive.
So they are when an hour of an open month has been reprocessed.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path

from consumers.maps.assembler import HeldTiles, MapKey, Revisions, TiledMap, key_of
from consumers.maps.product import REPROCESSED_AT, is_reprocessed
from consumers.maps.publisher import Published, Publisher
from consumers.products.accumulation import Accumulation, day_of, month_of
from consumers.products.recount import Recount
from consumers.products.total import Period, Total, as_map, hour_amount, is_summed, name_of
from consumers.runtime import Recovery, ReplayNeededError, shelf
from streamer.bus.messages import Message
from streamer.bus.messages.products import ProductComplete, ProductTile
from streamer.bus.messages.settled import Settled
from streamer.bus.messages.stream import Notice
from streamer.bus.packed import Packed
from streamer.clock import DAY, HOUR

_PERIODS = {"daily": (day_of, DAY), "monthly": (month_of, timedelta(days=31))}
_WHOLE = -1  # the index of a tile that is a whole archived map


@dataclass(frozen=True)
class _Counted:
    """An hour as it stands in the totals."""

    revision: int
    tiles: dict[int, ProductTile]  # with the main field alone


@dataclass(frozen=True)
class TotalsState:
    arriving: HeldTiles
    counted: dict[MapKey, _Counted]
    totals: dict[Period, Total]
    published: dict[tuple[str, str], Published]
    # For each product and region that was summed again: what was issued before this is in.
    recounted: dict[tuple[str, str], datetime] = field(default_factory=dict)
    outdated: bool = False  # reprocessed hours have yet to be summed


class TotalsConsumer:
    def __init__(
        self,
        day_start: timedelta,
        horizon: timedelta,
        output: Path = Path(),
        family: str = "rain",
        region: str | None = None,
        state: Path | None = None,
    ) -> None:
        """With a `region`, it is given that one's maps alone. Hours can be shelved in `state`."""
        self._region, self._state = region, state
        self._day_start, self._horizon = day_start, horizon
        self._output, self._family = output, family
        self._recounted: dict[tuple[str, str], datetime] = {}
        self._revisions = Revisions()
        self._counted: dict[MapKey, _Counted] = {}
        self._totals: dict[Period, Total] = {}
        self._publishers: dict[tuple[str, str], Publisher] = {}
        self._recovery: Recovery | None = None  # once it has resumed
        self._outdated = False
        self._reprocessing: object = None  # the last that was followed

    def handle(self, message: Message) -> Iterator[Message]:
        if is_reprocessed(message):
            if isinstance(message, ProductComplete):
                yield from self._follow_reprocessing(message)
        elif tiled := self._revisions.add(message):
            if is_summed(tiled.header) and self._is_news(tiled.header):
                self._count(tiled)
                for period in self._forget(tiled.header):
                    yield from self._publish(period, tiled.header.issued)
        elif isinstance(message, Settled) and not message.more:
            for period in sorted(self._totals):
                yield from self._publish(period, message.time)
            if self._state:
                shelf.put_away(self._state, (hour.tiles for hour in self._counted.values()))
                shelf.release()

    def _follow_reprocessing(self, header: ProductComplete) -> Iterator[Message]:
        """All its maps are in the archive before the first is on the topic, so once is enough."""
        stamp = header.attributes.get(REPROCESSED_AT)
        is_open = any(period in self._totals for period, _ in self._periods(header))
        if is_open and stamp != self._reprocessing:
            self._outdated, self._reprocessing = True, stamp
            if self._recovery:
                yield from self._sum_again(self._recovery)

    def resume(self, recovery: Recovery) -> Iterator[Message]:
        self._recovery = recovery
        if recovery.incomplete or self._outdated:
            yield from self._sum_again(recovery)
        else:
            for publisher in self._publishers.values():
                publisher.resume(recovery, self._output)

    def _sum_again(self, recovery: Recovery) -> Iterator[Message]:
        recovery, self._outdated = replace(recovery, incomplete=True), False
        recount = Recount(
            self._output, self._family, self._day_start, self._horizon, recovery, self._region
        )
        self._counted, self._totals, self._publishers, self._recounted = {}, {}, {}, {}
        for region, length in product({region for _, region in recount.newest}, _PERIODS):
            self._publisher(region, length).resume(recovery, self._output, seal=False)
        for tiled in recount.hours(_WHOLE):
            if self._is_news(tiled.header):
                self._count(tiled)
                for period in self._forget(tiled.header):
                    self._add_days(period, recount)
                    if self._totals[period].maps_held > recount.maps_issued(period):
                        yield from self._publish(period, recount.now)
        self._recounted = {owner: header.issued for owner, header in recount.newest.items()}
        for period in sorted(self._totals):
            self._add_days(period, recount)
            if (lost := recount.maps_issued(period) - self._totals[period].maps_held) > 0:
                self._totals[period] = replace(self._totals[period], withheld=True)
                yield Notice(
                    f"totals.{self._family}",
                    f"{name_of(period[0], period[2])} of {period[3]:%F} stays as it is: {lost} of "
                    "its hours are neither on the topic nor in the archive.",
                )
            yield from self._publish(period, recount.now)

    def _add_days(self, period: Period, recount: Recount) -> None:
        """Make up a month with the daily totals of the days whose hours have been pruned."""
        total = self._totals[period]
        if period[2] == "monthly":
            for start, hours, sums in recount.pruned_days(period, total.end):
                total.sums.add(sums)
                total.days[start] = hours

    def _periods(self, header: ProductComplete) -> Iterator[tuple[Period, datetime]]:
        for length, (period_of, _) in _PERIODS.items():
            start, end = period_of(header.start, self._day_start)
            yield (header.product, header.region, length, start), end

    def _is_news(self, header: ProductComplete) -> bool:
        if header.issued < self._recounted.get((header.product, header.region), header.issued):
            return False
        if counted := self._counted.get(key_of(header)):
            return header.revision > counted.revision
        held = (self._totals.get(period) for period, _ in self._periods(header))
        day, _ = day_of(header.start, self._day_start)
        return not any(t and (header.start in t.hours or day in t.days) for t in held)

    def _count(self, tiled: TiledMap) -> None:
        header = tiled.header
        hour, main = key_of(header), next(iter(header.variables))
        arrived = {t.index: replace(t, fields={main: t.fields[main]}) for t in tiled.tiles}
        tiles = dict(self._counted[hour].tiles) if hour in self._counted else {}
        if _WHOLE in tiles and _WHOLE not in arrived:
            arrived = {_WHOLE: _laid_over(tiles[_WHOLE], arrived.values())}
        sums = [self._extend(period, end, header) for period, end in self._periods(header)]
        for index in sorted(arrived.keys() | tiles.keys()):
            if index in tiles and (index in arrived or index >= len(header.tiles)):
                before = _as_sums(tiles.pop(index))
                for each in sums:
                    each.remove(before)
            if index in arrived:
                tiles[index] = arrived[index]
                now = _as_sums(tiles[index])
                for each in sums:
                    each.add(now)
        self._counted[hour] = _Counted(header.revision, tiles)

    def _extend(self, period: Period, end: datetime, header: ProductComplete) -> Accumulation:
        """Note the hour in its period, and give the sums that it goes into."""
        total = self._totals.get(period)
        if total is None:
            total = Total(end, Accumulation.empty(header.grid), frozenset(), header, True)
        newest = header if header.start >= total.newest.start else total.newest
        self._totals[period] = replace(
            total, hours=total.hours | {header.start}, newest=newest, changed=True
        )
        return total.sums

    def _forget(self, header: ProductComplete) -> Iterator[Period]:
        """Let go of what this product can no longer revise. Yields each period before it goes."""
        owner, final = (header.product, header.region), header.end - header.keep
        starts = [hour[2] for hour in self._counted if hour[:2] == owner]
        if not any(final - HOUR <= start < header.start for start in starts):
            return  # a lone hour may be wrongly dated
        for start in starts:
            if start + HOUR < final:
                del self._counted[*owner, start]
        for period in sorted(self._totals):
            if period[:2] == owner and self._totals[period].end < final:
                yield period
                del self._totals[period]

    def _publish(self, period: Period, issued: datetime) -> Iterator[Message]:
        total = self._totals[period]
        if total.changed and not total.withheld:
            self._totals[period] = replace(total, changed=False)
            yield from self._publisher(*period[1:3]).publish(as_map(period, total), issued)

    def _publisher(self, region: str, length: str) -> Publisher:
        # Smoothed hours are issued late, and may be revised for a horizon after that.
        keep = _PERIODS[length][1] + 2 * self._horizon
        publisher = Publisher("totals", keep, region, self._day_start)
        return self._publishers.setdefault((region, length), publisher)

    def snapshot(self) -> TotalsState:
        return TotalsState(
            self._revisions.snapshot(),
            dict(self._counted),
            dict(self._totals),
            {name: publisher.snapshot() for name, publisher in self._publishers.items()},
            dict(self._recounted),
            self._outdated,
        )

    def restore(self, state: TotalsState) -> None:
        if any(day_of(start, self._day_start)[0] != start for *_, start in state.totals):
            raise ReplayNeededError("products.day_start_hour has changed")
        self._revisions, self._recounted = Revisions(state.arriving), dict(state.recounted)
        self._counted, self._outdated = dict(state.counted), state.outdated
        self._totals = {at: replace(t, sums=t.sums.copy()) for at, t in state.totals.items()}
        self._publishers = {}
        for name, published in state.published.items():
            self._publisher(*name).restore(published)


def _laid_over(whole: ProductTile, tiles: Iterable[ProductTile]) -> ProductTile:
    ((name, packed),) = whole.fields.items()
    rate = packed.unpack()
    for tile in tiles:
        whole.grid.paste(rate, tile.grid, tile.fields[name].unpack())
    return replace(whole, fields={name: Packed.of(rate)})


def _as_sums(tile: ProductTile) -> Accumulation:
    ((main, mean),) = tile.fields.items()
    return Accumulation.of_hour(tile.grid, hour_amount(main, mean.unpack()))
