"""Every basin at one moment, as the columns that the page lists and colours."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from consumers.dashboard.alerts import Alerts, Standing
from consumers.dashboard.basins import Basins
from consumers.dashboard.outlines import Catalogue
from consumers.dashboard.outlooks import Outlooks
from consumers.dashboard.replies import numbers
from streamer.bus.messages.floods import DURATIONS, SEVERITIES
from streamer.bus.messages.outlooks import HOURS_AHEAD
from streamer.clock import HOUR, floor_time

USUAL_HOURS = 24  # the total that is listed for a basin with no alert


class Board(BaseModel):
    """Each list is in the catalogue's order."""

    edition: str
    start: datetime | None  # of the hour that the totals and chances are of
    held: bool  # that hour is among those kept
    standing: list[Standing]
    hours: list[int]  # the duration of the alert or watch
    total_mm: list[float | None]  # over those hours; null if none of them has data
    missing_hours: list[int]
    has_data: list[bool]  # in the last of them
    # Of the watch's severity, or else of the next above the basin's own.
    chance_of: list[int]  # as a place in SEVERITIES
    chance_hours: list[int]
    chance: list[float | None]


def board(basins: Basins, alerts: Alerts, outlooks: Outlooks, moment: datetime | None) -> Board:
    """With the last hour that had ended by `moment`, or with the newest."""
    catalogue, start = basins.outlines.catalogue(), basins.newest()
    if moment and start:
        start = min(start, floor_time(moment, HOUR) - HOUR)
    count = len(catalogue.names)
    standing = [each for each in alerts.standing(moment) if each.basin in catalogue.places]
    hours, ahead = np.full(count, USUAL_HOURS), np.full(count, HOURS_AHEAD)
    level = np.zeros(count, int)
    for each in (each for each in standing if each.event != "no_data"):
        place = catalogue.places[each.basin]
        hours[place] = each.hours if each.hours in DURATIONS else USUAL_HOURS
        level[place] = SEVERITIES.index(each.severity) + (each.event == "rain")
        ahead[place] = min(each.chance_hours or HOURS_AHEAD, HOURS_AHEAD)

    total, missing, has_data = np.full(count, np.nan), hours.copy(), np.zeros(count, bool)
    blocks = basins.blocks(start)
    for block in blocks:
        own, places = _places(catalogue, block.names)
        duration = np.searchsorted(DURATIONS, hours[places])
        total[places], missing[places] = block.totals[duration, own], block.missing[duration, own]
        has_data[places] = np.isfinite(block.rain[own])
    total[(missing >= hours) & ~has_data & ~(total > 0)] = np.nan

    chance = np.full(count, np.nan)
    for outlook in outlooks.chances(start + HOUR) if start else ():
        own, places = _places(catalogue, outlook.names)
        own, places = (each[level[places] < len(SEVERITIES)] for each in (own, places))
        chance[places] = outlook.chances[ahead[places], level[places], own]
    return Board(
        edition=catalogue.edition,
        start=start,
        held=bool(blocks),
        standing=standing,
        hours=hours.tolist(),
        total_mm=numbers(total),
        missing_hours=missing.tolist(),
        has_data=has_data.tolist(),
        chance_of=level.tolist(),
        chance_hours=ahead.tolist(),
        chance=numbers(chance),
    )


def _places(
    catalogue: Catalogue, names: Sequence[str]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Of the names that are still watched: where each is in its block, and in the catalogue."""
    first = catalogue.places.get(names[0], 0) if names else 0
    if catalogue.names[first : first + len(names)] == list(names):
        return np.arange(len(names)), first + np.arange(len(names))
    places = np.array([catalogue.places.get(name, -1) for name in names], np.intp)
    return np.flatnonzero(places >= 0), places[places >= 0]
