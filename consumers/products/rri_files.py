"""RRI's rain files in a running output, made again from the archive whenever its rain changes."""

import logging
from contextlib import suppress
from itertools import chain
from pathlib import Path

from consumers.maps import catalogue
from consumers.products.formats import rri
from consumers.products.series import Series
from consumers.products.settings import RriSettings
from streamer.atomic import locked
from streamer.clock import HOUR
from streamer.earth.grid import Bounds

log = logging.getLogger(__name__)

FOLDER = Path("exports", "rri")


def refresh(output: Path, settings: RriSettings) -> None:
    """Each region of a split grid does so, and the last to write must have read the others."""
    with locked(output / FOLDER):
        _refresh(output, settings)


def _refresh(output: Path, settings: RriSettings) -> None:
    held = catalogue.products(output)
    if settings.region is None or settings.product not in held:
        return
    newest = catalogue.entries(output, settings.product)[-1].start
    since, until = newest - (settings.hours - 1) * HOUR, newest + HOUR
    series = Series.of(str(output), catalogue.between(output, settings.product, since, until))
    series = series.within(Bounds(*settings.region), None, None)
    rain = list(rri.blocks(series, series.files, series.grid))
    if settings.fill is None:
        rain = rri.since_last_gap(rain)
    if not rain:
        log.warning("RRI's files are not renewed: some cells have no rain. Set products.rri.fill.")
        return
    rri.write(output / FOLDER / rri.RAIN, rain, series.grid, settings.fill)
    name = f"{settings.product}_nowcast"
    if entries := catalogue.between(output, name, until, until + HOUR):
        nowcast = Series.of(str(output), entries)
        both = chain(rain, rri.blocks(nowcast, nowcast.files, series.grid))
        with suppress(rri.GapError):
            rri.write(output / FOLDER / rri.WITH_NOWCAST, both, series.grid, settings.fill)
