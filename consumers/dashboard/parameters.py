"""The parameters and the kinds of answer that several routes share."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Depends, Path, Query
from pydantic import AfterValidator

from consumers.dashboard.layers import NotHeld
from consumers.dashboard.mercator import DEEPEST_ZOOM, Tile
from streamer.clock import as_utc

PNG, JSON = "image/png", "application/json"
_YEARS = range(1900, 3000)


def _checked(time: datetime | None) -> datetime | None:
    if time and time.year not in _YEARS:
        raise ValueError(f"the year must be from {_YEARS[0]} to {_YEARS[-1]}")
    return time and as_utc(time)


async def _tile(
    z: Annotated[int, Path(ge=0, le=DEEPEST_ZOOM)],
    x: Annotated[int, Path(ge=0)],
    y: Annotated[int, Path(ge=0)],
    size: Annotated[int, Query(ge=256, le=512, multiple_of=256, description="In pixels.")] = 256,
) -> Tile:
    if max(x, y) >= 2**z:
        raise NotHeld("That tile is off the globe.")
    return Tile(z, x, y, size)


Time = Annotated[
    datetime | None,
    AfterValidator(_checked),
    Query(description="Any time within the period wanted; UTC unless it has an offset."),
]
Name = Annotated[str | None, Query(description="By default, the product's main variable.")]
Latitude = Annotated[float, Query(ge=-90, le=90)]
Longitude = Annotated[float, Query(ge=-360, le=360)]
MapTile = Annotated[Tile, Depends(_tile)]


def content(media_type: str) -> dict[int | str, dict[str, Any]]:
    """Describes an answer that is no model."""
    return {200: {"content": {media_type: {}}}}
