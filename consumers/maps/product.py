"""A whole product map, as a consumer makes it and as a reader gets it back."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from streamer.bus.messages.products import ProductComplete, ProductTile, Variable
from streamer.earth.grid import Grid

__all__ = ["NOW", "ProductMap", "Variable", "is_nowcast", "is_of_frames", "is_reprocessed"]

NOW = "_now"  # ends the name of a product that has a map for each frame
# A reprocessed map's revision is a multiple of this, and so outranks all that its stream issues.
REPROCESSED = 10_000
REPROCESSED_AT = "reprocessed"  # its attribute that says when, by the wall clock
IMPORTED_ORIGIN = "imported_origin"  # the attribute that names the maker of imported rain
# In that name, before the length of maps over an hour. It is all that rain.csv keeps of them.
IN_MEANS_OF = " in means of "


def is_of_frames(product: str) -> bool:
    """Its periods run from one frame to the next, so they can differ in length."""
    return product.endswith(NOW)


def is_nowcast(product: str) -> bool:
    return product.endswith("_nowcast")


@dataclass(frozen=True)
class ProductMap:
    product: str  # also its folder in the archive
    start: datetime
    end: datetime
    grid: Grid
    fields: dict[str, np.ndarray]  # (lat, lon), or (step, lat, lon) in equal steps; NaN is missing
    variables: dict[str, Variable]  # one for each field; the first is the product's main one
    attributes: dict[str, str | int | float] = field(default_factory=dict)
    degraded: tuple[str, ...] = ()  # what input was lacking
    # The publisher sets these three.
    revision: int = 0
    region: str = ""
    issued: datetime | None = None
    final: bool = False  # its maker tells the publisher that it will never be revised


def is_reprocessed(part: object) -> bool:
    """Whether this is a map, or a message of one, from `amagumo reprocess`.

    A total never is: its stream goes on adding to it.
    """
    if not isinstance(part, ProductMap | ProductTile | ProductComplete):
        return False
    return part.revision >= REPROCESSED and "_totals." not in part.product
