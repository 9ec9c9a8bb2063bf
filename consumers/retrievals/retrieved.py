"""What is retrieved from a strip's pixels, and how each field goes onto the product grid."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from consumers.retrievals.flags import Flag
from streamer.earth.air import Array


class Over(enum.Enum):
    """The part of a cell that a field describes, which weighs it against other scans."""

    ALL = enum.auto()
    CLEAR = enum.auto()
    CLOUD = enum.auto()
    SUNLIT = enum.auto()


class TileField(NamedTuple):
    step: float  # it is rounded to this: a power of two, far finer than its error
    over: Over


# A new field needs a row here, and one in `consumers/hourly/maps.py` to reach a product.
FIELDS = {
    "cloud": TileField(2**-7, Over.ALL),  # 0 or 1
    "water": TileField(2**-3, Over.CLEAR),  # mm
    "water_all_sky": TileField(2**-3, Over.ALL),
    "water_error": TileField(2**-4, Over.ALL),
    "water_guess": TileField(2**-3, Over.ALL),
    "height": TileField(16, Over.CLOUD),  # m
    "height_deviation": TileField(16, Over.CLOUD),  # m
    "top_temperature": TileField(2**-3, Over.CLOUD),  # K
    # On a level surface, over `sunlight.reference_sky`: see `daylight.INDICES`.
    "clear_sky_index": TileField(2**-9, Over.SUNLIT),
    "direct_index": TileField(2**-7, Over.SUNLIT),
    "cloudless_index": TileField(2**-9, Over.SUNLIT),
    "index_error": TileField(2**-6, Over.SUNLIT),
}


@dataclass(frozen=True)
class Retrieved:
    # float32, by their names in FIELDS; NaN is unknown. What the bands do not allow is absent.
    images: dict[str, Array] = field(default_factory=dict)
    clear_sea: Array | None = None  # bool: open sea that is surely clear
    flags: Flag = Flag.NONE
    origins: dict[str, str] = field(default_factory=dict)  # of the tables, for product files
    # Images of 0, 1 and NaN. A cell has the flag if most of its known pixels are 1.
    marks: dict[Flag, Array] = field(default_factory=dict)
    # Finds the rest, where these are only the clouds: rain need not wait for it.
    later: Callable[[], "Retrieved"] | None = None

    def whole(self) -> "Retrieved":
        rest = self.later() if self.later else self
        return replace(rest, images=self.images | rest.images)
