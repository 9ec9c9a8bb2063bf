"""Rain over basins, and flood alerts."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from streamer.bus.messages import Message

DURATIONS = (1, 3, 6, 12, 24, 48, 72)  # hours; the order of every "duration" axis
SEVERITIES = ("moderate", "severe", "extreme")  # the order of every "severity" axis
VALIDITY = timedelta(hours=24)  # twice the longest time between updates

Change = Literal["raised", "escalated", "lowered", "updated", "corrected", "ended", "cancelled"]
Event = Literal["rain", "no_data", "watch"]
Hold = Literal["easing", "nowcast", "gap"]


@dataclass(frozen=True)
class BasinCatalogue(Message, kind="basin_catalogue", topic="basins", version=1):
    """A block of the basins being watched. It is sent before their rain, and again each day."""

    edition: str  # changes when the basins or their thresholds do
    block: int  # from 0
    blocks: int  # in the whole catalogue
    names: tuple[str, ...]  # each is unique, and identifies its basin everywhere
    outlines: tuple[bytes, ...]  # simplified, as WKB in degrees; longitudes may run past 180
    thresholds: NDArray[np.float32]  # mm, (basin, duration, severity)


@dataclass(frozen=True)
class BasinRain(Message, kind="basin_rain", topic="basins", version=1):
    """One hour over a block of basins. Durations are 1, 3, 6, 12, 24, 48 and 72 hours."""

    start: datetime  # of the hour
    revision: int  # 0 at first; rises when this hour, or an earlier one in its totals, changes
    issued: datetime  # by the stream's clock
    block: int  # from 0
    blocks: int  # in the whole hour
    names: tuple[str, ...]  # the "basin" axis of each array
    rain: NDArray[np.float32]  # mm, mean over the part with data; NaN if there is none
    error: NDArray[np.float32]  # mm, standard error of rain if the cells' errors move together
    coverage: NDArray[np.float32]  # share of the basin's area with data, 0 to 1
    totals: NDArray[np.float32]  # mm known to have fallen up to this hour's end, (duration, basin)
    missing: NDArray[np.uint8]  # hours that each total lacks; unless 0, it is only a lower bound
    nowcast: NDArray[np.float32]  # mm expected after this hour; NaN without a nowcast
    nowcast_hours: int  # how many hours the nowcast total spans; 0 without one
    wetness: NDArray[np.float32]  # mm, antecedent precipitation index; NaN in a missing hour
    provisional_until: datetime | None = None  # late data can revise the hour until then
    overpass_age: NDArray[np.float32] | None = None  # h before the hour's end; NaN without one
    wetness_partial: NDArray[np.bool_] | None = None  # the index lacks earlier rain, and is low
    source: str = ""  # the maker of imported rain; empty for our own
    product: str = "rain"  # the hourly maps that it is the mean of


@dataclass(frozen=True)
class Alert(Message, kind="alert", topic="alerts", version=1):
    """One step in the life of a basin's heavy-rain alert or watch, or its notice of missing data.

    A watch becomes the alert by a `rain` message that is `raised` in the watch's incident.
    """

    identifier: str  # unique to this message; names its CAP file and is its idempotency key
    incident: str  # the identifier of the message that raised it
    references: tuple[tuple[str, datetime], ...]  # recent messages that it replaces, and when sent
    basin: str
    event: Event  # watches only with `floods.watch_chance`
    change: Change  # "ended" and "cancelled" close the incident
    severity: str  # moderate, severe or extreme; "none" once closed, and for no_data
    sent: datetime  # by the stream's clock
    as_of: datetime  # the end of the newest hour or frame of rain that was known then
    onset: datetime  # the end of the hour or frame in which it was raised
    until: datetime  # the end of the period that rain_mm covers
    hours: int  # the length of that period; for no_data, how many recent hours are missing
    rain_mm: float | None  # over that period; none unless `rain`, and when an exercise is over
    threshold_mm: float | None  # for that period and the severity last in force
    complete: bool  # false if hours are missing, so that rain_mm is a lower bound
    nowcast_mm: float | None  # expected in the next nowcast_hours
    nowcast_hours: int
    wetness_mm: float | None  # antecedent precipitation index
    outline: bytes  # as in basin_catalogue; empty for a basin that is no longer watched
    exercise: bool  # from a replay or the demo
    provisional: bool = True  # late data can still revise rain_mm
    overpass_age_hours: float | None = None  # from the last overpass to as_of; none without one
    wetness_partial: bool = False  # wetness_mm lacks earlier rain, and is low
    chance: float | None = None  # of a watch: that a total reaches the threshold of its severity
    chance_hours: int = 0  # within this long after as_of
    dry_hours: int = 0  # since the rain stopped; 0 while it goes on, or more is expected
    # Why an alert holds although no total is at its threshold now. rain_mm is then an earlier one.
    held_by: Hold | None = None
    latest_mm: float | None = None  # with held_by: the total of the same length up to as_of
    severity_since: datetime | None = None  # the as_of at which the present severity began
    time_zone: str = ""  # the basin's own, by its IANA name; empty for the installation's
    source: str = ""  # the maker of imported rain; empty for our own

    @property
    def closes(self) -> bool:
        return self.change in ("ended", "cancelled")

    @property
    def expires(self) -> datetime | None:
        """A notice of missing data stands until it is ended."""
        return self.sent + VALIDITY if self.event != "no_data" or self.closes else None
