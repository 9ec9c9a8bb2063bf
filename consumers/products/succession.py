"""Whether a map may replace a file of the archive, and whether its date may prune others.

A service's revisions follow one another and are trusted. One that has lost its state counts from
0 again, and may have lost input too, so its maps must first be shown to be no poorer.
"""

import logging
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from prometheus_client import Counter

from consumers.maps import netcdf
from consumers.maps.product import ProductMap
from streamer.bus.messages.products import ProductComplete
from streamer.clock import DAY
from streamer.errors import InputError

log = logging.getLogger(__name__)

_WITHHELD = Counter(
    "amagumo_archive_withheld", "Maps not written, since their file holds a better one", ["product"]
)
_SECOND = timedelta(seconds=1)  # a file states its time of issue no finer


def is_outdated(header: ProductComplete, stored: ProductMap) -> bool:
    """Whether it is an earlier revision, sent again."""
    assert stored.issued
    return header.revision < stored.revision and header.issued < stored.issued + _SECOND


def is_passed_over(header: ProductComplete, later: ProductComplete) -> bool:
    """Whether a later, whole revision makes it needless. A first issue may have to be kept."""
    return 0 < header.revision < later.revision and not fewer_hours(later, header)


def successor(
    whole: ProductMap, stored: ProductMap, path: Path, *, diverged: bool
) -> ProductMap | None:
    """What to write over the file: the map, the map under a higher revision, or nothing.

    `stored` describes the file. `diverged` says that it is not the service's last revision.
    """
    follows = whole.revision > stored.revision and not diverged
    if lack := fewer_hours(whole, stored) or ("" if follows else poorer(whole, stored, path)):
        log.warning("%s stays as it is: revision %d has %s", path, whole.revision, lack)
        _WITHHELD.labels(whole.product).inc()
        return None
    assert whole.issued and stored.issued
    repeat = whole.revision == stored.revision and abs(whole.issued - stored.issued) < _SECOND
    if repeat or whole.revision > stored.revision:
        return whole
    return replace(whole, revision=stored.revision + 1)


def fewer_hours(whole: ProductMap | ProductComplete, stored: ProductMap | ProductComplete) -> str:
    """Of a total, or of a nowcast whose length was lowered."""
    ours, theirs = (int(each.attributes.get("maps_held", 0)) for each in (whole, stored))
    return "fewer hours" if ours < theirs or whole.end < stored.end else ""


def poorer(whole: ProductMap, stored: ProductMap, path: Path, *, by_input: bool = True) -> str:
    """In what way, if in any: by its values, and unless that is waived, by what went into it."""
    main = next(iter(whole.variables))
    try:
        values = netcdf.read(path, (main,)).fields.get(main, np.empty(0))
    except InputError:  # its values are damaged
        return ""
    if np.isfinite(whole.fields[main]).sum() < np.isfinite(values).sum():
        return "fewer cells with a value"
    if not by_input:
        return ""
    for name in "images_used", "overpasses":
        ours, theirs = (str(each.attributes.get(name, "")).count(":") for each in (whole, stored))
        if ours < theirs:  # each is listed with its time
            return f"fewer {name.replace('_', ' ')}"
    return "; ".join(sorted(set(whole.degraded) - set(stored.degraded)))


def credible_start(newest: ProductMap, starts: Iterable[datetime]) -> datetime:
    """The latest start, up to this map's, that is unlikely to come of a wrong date.

    A jump is a gap over twice the one before it. It is believed once a day of maps follows it.
    """
    times = sorted({newest.start, *(start for start in starts if start < newest.start)})
    period, credible = newest.end - newest.start, newest.start
    doubted_after = credible - DAY
    for index in range(len(times) - 1, 0, -1):
        if times[index] <= doubted_after:
            break
        gap = times[index] - times[index - 1]
        usual = min(times[index - 1] - times[max(index - 2, 0)], DAY)
        if gap > 2 * max(usual, period):
            credible = times[index - 1]
            if gap > 2 * max(DAY, period):  # the map before it may be wrongly dated too
                doubted_after = credible - DAY
    return credible
