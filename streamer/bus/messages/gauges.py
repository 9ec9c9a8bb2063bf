"""What rain gauges measured, and what the gauges service made of them."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from streamer.bus.messages import Message


@dataclass(frozen=True)
class GaugeReport:
    """One station's rain over one period.

    A report corrects any other of the same network, station, start and end. The one with the
    higher `correction` holds, and of equals the one that came last.
    """

    station: str  # names it within its network, such as a WMO or WIGOS number
    latitude: float  # degrees north
    longitude: float  # degrees east, from -180 to 360
    start: datetime  # of the period
    end: datetime
    amount: float | None  # mm in the period; nil if unknown, which withdraws an earlier report
    correction: int = 0  # 0 for a first report, 1 for its first correction, and so on
    name: str = ""  # for people
    elevation: float | None = None  # m above sea level

    def __post_init__(self) -> None:
        if not self.station.strip():
            raise ValueError("a report must name its station")
        station = f"station {self.station[:40]!r}"
        if not (-90 <= self.latitude <= 90 and -180 <= self.longitude <= 360):
            place = f"latitude {self.latitude:g}, longitude {self.longitude:g}"
            raise ValueError(f"{station} cannot lie at {place}")
        if self.end <= self.start:
            raise ValueError(f"the period of {station} must end after its start")
        if self.amount is not None and not 0 <= self.amount < math.inf:
            raise ValueError(f"{station} cannot have {self.amount:g} mm; write nil for unknown")
        if self.correction < 0:
            raise ValueError(f"the correction of {station} must be 0 or more")


@dataclass(frozen=True)
class GaugeReports(Message, kind="gauge_reports", topic="gauges", version=1):
    """Reports of any stations and periods. About 5,000 fit in a message."""

    network: str  # who runs the stations, such as "synop"
    reports: tuple[GaugeReport, ...]

    def __post_init__(self) -> None:
        if not self.reports:
            raise ValueError("it holds no reports")

    def observed(self) -> datetime:
        return max(report.end for report in self.reports)


@dataclass(frozen=True)
class RelayedReports(Message, kind="relayed_reports", topic="products.*", version=1):
    """Gauge reports in their place among the rain maps. Sent only where gauges are in use."""

    family: str
    region: str  # of the rain service that passed them on
    reports: GaugeReports


@dataclass(frozen=True)
class RelayedTick(Message, kind="relayed_tick", topic="products.*", version=1):
    """Follows the maps of each tick, for the gauges service and for the basins of a split grid."""

    family: str
    region: str
    time: datetime
    flush: bool
    wall_time: datetime | None = None  # when live
    sequence: int = 0  # of the tick


@dataclass(frozen=True)
class StationHour(Message, kind="station_hour", topic="stations", version=1):
    """A block of the gauges behind one hour of `rain_gauge`. A later issue replaces all blocks."""

    region: str
    start: datetime  # of the hour
    issued: datetime  # by the stream's clock
    block: int  # from 0
    blocks: int
    networks: tuple[str, ...]
    stations: tuple[str, ...]  # unique within a network
    names: tuple[str, ...]  # for people
    latitude: NDArray[np.float32]
    longitude: NDArray[np.float32]
    rain: NDArray[np.float32]  # mm in this hour
    spread: NDArray[np.bool_]  # it is the hour's share of a longer report, by the satellite
    satellite: NDArray[np.float32]  # mm, uncorrected, in the gauge's cell
    estimate: NDArray[np.float32]  # mm, corrected without this gauge
    faults: tuple[str, ...]  # why it was left out, as in GaugeFault; empty when it was used


@dataclass(frozen=True)
class GaugeFault:
    """A gauge that is left out at present."""

    network: str
    station: str
    name: str
    latitude: float
    longitude: float
    fault: str  # stuck, spike, too_high, dry, misplaced or outside
    cause: str  # for people
    since: datetime


@dataclass(frozen=True)
class GaugeScore:
    """Rain against the gauges, each left out of its own estimate. Older pairs weigh less."""

    estimate: str  # "raw" or "corrected"
    period: str  # "hour" or "day"
    pairs: float  # the sum of their weights
    rmse: float  # mm in the period
    correlation: float | None  # nil while either has not varied
    ratio: float | None  # the estimate's total over the gauges'; nil while they are dry


@dataclass(frozen=True)
class GaugeSummary(Message, kind="gauge_summary", topic="stations", version=1):
    """The state of the gauges of one region. The last one holds."""

    region: str
    issued: datetime  # by the stream's clock
    newest: datetime | None  # the end of the newest report
    reporting: int  # gauges with a report in the hours that can be revised
    counts: dict[str, int]  # how many of those are left out, by fault
    faults: tuple[GaugeFault, ...]  # the first 500 of them
    scores: tuple[GaugeScore, ...]
