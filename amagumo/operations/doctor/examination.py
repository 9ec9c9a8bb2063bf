"""Every check, in the order in which they are shown."""

import logging

from amagumo.operations import installation
from amagumo.operations.doctor.feeds import check_feeds
from amagumo.operations.doctor.machine import check_bus, check_disks
from amagumo.operations.doctor.plugins import check_plugins
from amagumo.operations.doctor.receivers import check_receivers
from amagumo.operations.doctor.report import Check
from amagumo.operations.live import cautions, check_sources, margin_of, region_of, sources_of
from amagumo.operations.services import build_services, site_of
from amagumo.settings import Settings
from streamer.errors import InputError
from streamer.sources.coverage import default_region
from streamer.sources.volumes import amount, volumes


def examine(settings: Settings) -> list[Check]:
    """As `amagumo live` would run with these settings."""
    logging.disable(logging.ERROR)  # whatever goes wrong is in the report
    try:
        return [check.for_showing() for check in _checks(settings)]
    finally:
        logging.disable(logging.NOTSET)


def _checks(settings: Settings) -> list[Check]:
    exercise, checks, margin = settings.sources.clock == "data", [], 0.0
    try:
        settings = installation.settle(settings, default_region(settings.sources), exercise=False)
        known = installation.read(settings.output)
        if known and known.exercise not in (None, exercise):
            cause = "an exercise and a live stream cannot share it. Use a new output folder."
            raise InputError(settings.output, cause)
        build_services(settings, site_of(settings, exercise=exercise))
        margin = margin_of(settings)
        check_sources(settings)
    except InputError as error:
        checks.append(Check("setup", "settings", error.source, "refused", error.cause))
    except OSError as error:
        remedy = "Let this user read it."
        checks.append(Check("setup", "settings", str(error), "unreadable", remedy))
    sources, region = sources_of(settings), region_of(settings)
    daily = sum(each.megabytes for each in volumes(sources, region, margin))
    if not checks:
        text = f"region {region}; about {amount(daily)} a day to download"
        checks.append(Check("setup", "settings", text, "", " ".join(cautions(settings))))
    return [
        *checks,
        *check_disks(settings, daily),
        check_bus(settings),
        *check_plugins(settings),
        *check_feeds(sources, region),
        *check_receivers(settings),
    ]
