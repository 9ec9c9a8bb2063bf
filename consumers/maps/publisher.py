"""Cuts maps into tiles, numbers their revisions, and sends only what changed."""

import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import filterfalse
from pathlib import Path

from consumers.maps.archived import newest_maps
from consumers.maps.periods import unrevisable
from consumers.maps.product import ProductMap, is_nowcast, is_reprocessed
from consumers.maps.regrid import mosaic
from consumers.runtime import Part, Recovery
from streamer import cores, limits
from streamer.bus import codec
from streamer.bus.messages import Message
from streamer.bus.messages.products import MarginTile, ProductComplete, ProductTile
from streamer.bus.messages.settled import Settled
from streamer.bus.messages.stream import Rejected
from streamer.bus.packed import Packed
from streamer.clock import HOUR
from streamer.earth.grid import Grid, Window


@dataclass(frozen=True)
class _Issue:
    end: datetime
    revision: int
    header: bytes  # digest of everything but the fields
    digests: tuple[bytes, ...]
    tiles: tuple[int, ...]


def _unknown(end: datetime, revision: int) -> _Issue:
    """An issue of which only the number is known."""
    return _Issue(end, revision, b"", (), ())


@dataclass(frozen=True)
class Published:
    """A publisher's memory, for its consumer's snapshot."""

    issues: dict[tuple[str, datetime], _Issue] = field(default_factory=dict)
    settings: bytes = b""  # digest of those that the maps were made under
    sealed: datetime | None = None  # a map that starts by then keeps the issue that it has


def digest(value: object) -> bytes:
    return hashlib.sha256(codec.dumps(value)).digest()[:12]


def _header_digest(whole: ProductMap | ProductComplete) -> bytes:
    return digest((whole.end, whole.variables, whole.attributes, whole.degraded))


def _cut(whole: ProductMap, grid: Grid, window: Window) -> tuple[Grid, dict[str, Packed], bytes]:
    fields = {name: Packed.of(values[..., *window]) for name, values in whole.fields.items()}
    return grid, fields, digest((grid, fields))


def _tile_side(whole: ProductMap) -> int:
    cell_bytes = sum(a.itemsize * math.prod(a.shape[:-2]) for a in whole.fields.values())
    return math.isqrt(limits.TILE_BYTES // cell_bytes)


def _margin(
    whole: ProductMap, own: Grid, wide: Grid
) -> list[tuple[Grid, dict[str, Packed], bytes]]:
    """The tiles of a map's main field and its error that lie on `wide`, around `own`."""
    main = next(iter(whole.fields))
    fields = {name: each for name, each in whole.fields.items() if name in (main, f"{main}_error")}
    (rows, columns), everywhere = wide.overlaps(own)[0][0], slice(None)
    sides = (
        wide.window(slice(rows.start), everywhere),
        wide.window(slice(rows.stop, None), everywhere),
        wide.window(rows, slice(columns.start)),
        wide.window(rows, slice(columns.stop, None)),
    )
    strips = (mosaic([replace(whole, fields=fields)], side) for side in sides if min(side.shape))
    return [_cut(each, *place) for each in strips for place in each.grid.tiles(_tile_side(each))]


def reissued(whole: ProductMap, family: str, keep: timedelta) -> Iterator[Message]:
    """Every tile of a map that has its revision already, and then its header."""
    for part in Publisher(family, keep, whole.region).publish(whole, whole.issued or whole.end):
        if isinstance(part, ProductTile):
            yield replace(part, revision=whole.revision)
        elif isinstance(part, ProductComplete):
            yield replace(part, revision=whole.revision, tiles=(whole.revision,) * len(part.tiles))


def then_settled(
    published: Iterable[Message], wall_time: datetime | None = None
) -> Iterator[Message]:
    """The messages of a burst of maps, and then `Settled` if there were any."""
    last = None
    for message in published:
        yield message
        last = message if isinstance(message, ProductComplete) else last
    if last:
        yield Settled(last.family, last.issued, last.region, wall_time)


class Publisher:
    """Publishes to `products.<family>`.

    A map can be revised until its product has a map that ends `keep` later. `settings` are those
    that its maps depend on. With a `grid`, only those cells of each map are published. For a
    `part` of a split grid, the products that it names come with their margin.
    """

    def __init__(
        self,
        family: str,
        keep: timedelta,
        region: str = "",
        settings: object = None,
        grid: Grid | None = None,
        part: Part | None = None,
    ) -> None:
        self._part = part
        self._family, self._keep, self._region, self._grid = family, keep, region, grid
        self._service = "hourly" if family == "imager" else family
        self._issues: dict[tuple[str, datetime], _Issue] = {}
        self._settings = digest((repr(settings), keep))
        self._sealed: datetime | None = None
        self._replays_alike = False  # it was restored under the same settings
        self._began: datetime | None = None  # the stream's time when this process first ran it

    def publish_all(
        self, maps: Iterable[ProductMap], issued: datetime, wall_time: datetime | None = None
    ) -> Iterator[Message]:
        self._began = self._began or issued
        parts = (part for whole in maps for part in self.publish(whole, issued))
        return then_settled(parts, wall_time)

    def publish(
        self, whole: ProductMap, issued: datetime
    ) -> Iterator[ProductTile | MarginTile | ProductComplete | Rejected]:
        """The messages for this map: none if it equals its last revision."""
        self._began = self._began or issued
        last, margin = self._issues.get((whole.product, whole.start)), []
        nowcast = is_nowcast(whole.product)
        if self._grid and self._grid != whole.grid:
            own, part = Grid.covering(self._grid.bounds, whole.grid.step), self._part
            # Only the first issue of a nowcast has members.
            if part and whole.product in part.products and not (last and nowcast):
                margin = _margin(whole, own, part.surroundings)
            whole = mosaic([whole], own)
        places = whole.grid.tiles(_tile_side(whole))
        tiles = list(cores.map_ahead(lambda place: _cut(whole, *place), places))
        digests = tuple(each for *_, each in tiles)
        header = _header_digest(whole)
        if margin and not nowcast:
            header = digest((header, [each for *_, each in margin]))
        if last and (last.header, last.digests) == (header, digests):
            return
        if self._is_sealed(whole):
            yield unrevisable(self._service, whole.product, whole.start, issued)
            return
        revision = last.revision + 1 if last else 0
        sent = dict(zip(last.digests, last.tiles, strict=True)) if last else {}
        carried = tuple(sent.get(each, revision) for each in digests)
        self._remember(
            whole.product, whole.start, _Issue(whole.end, revision, header, digests, carried)
        )

        name = self._family, whole.product, self._region, whole.start
        for index, (grid, fields, _) in enumerate(margin, -len(margin)):
            tile = ProductTile(*name, revision, index, grid, fields)
            yield MarginTile(self._family, self._region, tile)
        for index, (grid, fields, _) in enumerate(tiles):
            if carried[index] == revision:
                yield ProductTile(*name, revision, index, grid, fields)
        yield ProductComplete(
            *name,
            end=whole.end,
            revision=revision,
            issued=issued,
            grid=whole.grid,
            tiles=carried,
            keep=timedelta(0) if whole.final else self._keep,
            variables=whole.variables,
            attributes=whole.attributes,
            degraded=whole.degraded,
        )

    def last_end(self, product: str, by: datetime) -> datetime | None:
        """Of the product's issued maps that end by then."""
        ends = (issue.end for key, issue in self._issues.items() if key[0] == product)
        return max((end for end in ends if end <= by), default=None)

    def _remember(self, product: str, start: datetime, issue: _Issue) -> None:
        self._issues = {
            key: earlier
            for key, earlier in self._issues.items()
            if key[0] != product or earlier.end + self._keep >= issue.end
        }
        self._issues[product, start] = issue

    def _is_sealed(self, whole: ProductMap) -> bool:
        # A nowcast is made with the hour before its start.
        made_from = whole.start - HOUR * is_nowcast(whole.product)
        if self._sealed is None or made_from > self._sealed:
            return False
        ends = (issue.end for key, issue in self._issues.items() if key[0] == whole.product)
        forgotten = whole.end + self._keep < max(ends, default=whole.end)
        return forgotten or (whole.product, whole.start) in self._issues

    def resume(self, recovery: Recovery, output: Path, *, seal: bool = True) -> None:
        """Learn what was really issued, where a replay may have gone another way.

        If input was lost, maps from before the replay began could only be made poorer, so they
        are sealed. A consumer that rebuilds its input turns that off.
        """
        if not (recovery.incomplete or (recovery.replayed and not self._replays_alike)):
            return
        # Unless the topic bears one out, its next revision sends every tile.
        self._issues = {key: _unknown(i.end, i.revision) for key, i in self._issues.items()}
        times = [self._recall(recovery.sent(f"products.{self._family}"))]
        if recovery.incomplete:
            times += map(self._recall_archived, newest_maps(output, self._region, self._keep))
            if seal:
                known = self._began or max(filter(None, times), default=None)
                self._sealed = max(filter(None, (known, self._sealed)), default=None)

    def _recall(self, sent: Iterable[Message]) -> datetime | None:
        """Take over the issues on the topic. Returns the time of the last."""
        arriving: dict[tuple[str, datetime, int, int], bytes] = {}
        issued = None
        for part in filterfalse(is_reprocessed, sent):
            if isinstance(part, ProductTile) and part.region == self._region:
                place = part.product, part.start, part.index, part.revision
                arriving[place] = digest((part.grid, part.fields))
            elif isinstance(part, ProductComplete) and part.region == self._region:
                key, issued = (part.product, part.start), part.issued
                if before := self._issues.get(key):
                    for index, revision in enumerate(before.tiles):
                        arriving.setdefault((*key, index, revision), before.digests[index])
                digests = tuple(arriving.get((*key, *tile), b"") for tile in enumerate(part.tiles))
                arriving = {place: each for place, each in arriving.items() if place[:2] != key}
                header = _header_digest(part)
                self._remember(*key, _Issue(part.end, part.revision, header, digests, part.tiles))
        return issued

    def _recall_archived(self, stored: ProductMap) -> datetime | None:
        """For a map that the topic no longer holds. Returns when it was issued."""
        known = self._issues.get((stored.product, stored.start))
        revision = 0 if is_reprocessed(stored) else stored.revision
        if known is None or known.revision < revision:
            self._issues[stored.product, stored.start] = _unknown(stored.end, revision)
        return stored.issued

    def snapshot(self) -> Published:
        return Published(dict(self._issues), self._settings, self._sealed)

    def restore(self, published: Published) -> None:
        self._issues, self._sealed = dict(published.issues), published.sealed
        self._replays_alike = published.settings == self._settings
