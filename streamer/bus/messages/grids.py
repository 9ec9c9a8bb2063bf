"""Another maker's rain, as the input of a stream that has no satellite files."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from streamer.bus.messages import Message
from streamer.earth.grid import Grid


@dataclass(frozen=True)
class RainGrid(Message, kind="rain_grid", topic="grids", version=1):
    """A tile of one hour's mean rain, on the product grid. An hour's tiles share a batch."""

    origin: str  # the maker's product, such as "IMERG Early"
    start: datetime  # of the hour
    grid: Grid
    rain: NDArray[np.float32]  # mm/h; NaN where unknown
    lacking: tuple[str, ...] = ()  # why it is less than a true hourly mean

    def __post_init__(self) -> None:
        if self.rain.shape != self.grid.shape:
            raise ValueError(f"rain has the shape {self.rain.shape}, not {self.grid.shape}")

    def observed(self) -> datetime:
        return self.start
