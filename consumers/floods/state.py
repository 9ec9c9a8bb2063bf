"""What the flood service keeps in its checkpoint."""

from dataclasses import dataclass, field
from datetime import datetime

from consumers.floods.handover import Handover
from consumers.floods.incidents import Announced
from consumers.floods.outlooks import OutlookState
from consumers.floods.past import Array, Past
from consumers.floods.publication import Catalogued
from consumers.floods.running import FrameRain
from consumers.floods.watches import Watched
from consumers.maps.assembler import Assembled
from streamer.bus.messages.products import ProductComplete
from streamer.clock import EPOCH
from streamer.earth.grid import Grid


@dataclass
class Burst:
    """What has come since the history was last settled."""

    regions: set[str] = field(default_factory=set)  # that have yet to settle
    changed: set[datetime] = field(default_factory=set)  # hours whose readings are to be published
    new: set[datetime] = field(default_factory=set)  # hours later than any before
    judge: bool = False  # the newest of the earlier hours is to be judged again
    revised: bool = False
    frames: dict[datetime, list[Grid]] = field(default_factory=dict)  # what each covers, by its end


@dataclass(frozen=True)
class FloodState:
    names: tuple[str, ...]
    maps: Assembled
    past: Past
    announced: Announced
    catalogued: Catalogued
    grids: dict[str, Grid]  # by region
    burst: Burst = field(default_factory=Burst)
    added: tuple[str, ...] = ()  # basins that have yet to get their past
    now: datetime | None = None  # by the stream's clock, when it last settled
    started: datetime = EPOCH  # by the wall clock; the maps that waited for it may be old
    frames: tuple[FrameRain, ...] = ()
    frame_judged: datetime = EPOCH  # the end of the last
    watched: Watched = field(default_factory=Watched)
    outlooks: OutlookState = field(default_factory=OutlookState)
    handover: Handover = field(default_factory=Handover)
    early: dict[str, tuple[ProductComplete, Array]] = field(default_factory=dict)  # by region
