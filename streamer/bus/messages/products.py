"""A product map on a topic: its tiles, then a record which says that the map is whole."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from streamer.bus.messages import Message
from streamer.bus.packed import Packed
from streamer.earth.grid import Grid


@dataclass(frozen=True)
class Variable:
    """What one field of a product means, in the terms of the CF conventions."""

    units: str
    long_name: str
    standard_name: str = ""
    cell_methods: str = ""
    comment: str = ""
    flags: dict[int, str] = field(default_factory=dict)  # value to meaning, for a flag field
    masks: bool = False  # the flags are bits that combine


@dataclass(frozen=True)
class ProductTile(Message, kind="product_tile", topic="products.*", version=1):
    """A rectangle of a map. A revision sends only the tiles that changed."""

    family: str  # the topic is products.<family>
    product: str
    region: str  # empty unless the world is split among several owners
    start: datetime  # with product and region, names the map
    revision: int
    index: int  # this tile's place in the map's list of tiles, from 0
    grid: Grid
    fields: dict[str, Packed]  # (lat, lon), or (step, lat, lon); NaN is missing


@dataclass(frozen=True)
class MarginTile(Message, kind="margin_tile", topic="products.*", version=1):
    """Cells beside a region of a split grid, for that region's own services. It is no product."""

    family: str
    region: str
    tile: ProductTile  # its index is negative, and it holds for its own revision alone


@dataclass(frozen=True)
class ProductComplete(Message, kind="product_complete", topic="products.*", version=1):
    """Says that a revision of a map is whole."""

    family: str
    product: str
    region: str
    start: datetime  # of the period
    end: datetime  # fields with steps divide the period equally
    revision: int  # 0 for the first issue
    issued: datetime  # by the stream's clock
    grid: Grid
    tiles: tuple[int, ...]  # for each tile, the revision that last carried it
    keep: timedelta  # forget a map's tiles once this product has a map that ends this much later
    variables: dict[str, Variable]
    attributes: dict[str, str | int | float]  # title, origins of fitted tables, and so on
    degraded: tuple[str, ...]  # what input was lacking; empty when none was

    @property
    def final(self) -> bool:
        """A map that is never revised has a `keep` of zero."""
        return not self.keep
