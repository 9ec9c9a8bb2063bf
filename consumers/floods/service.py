"""The flood services: basin rain and alerts, the alerts folder, and webhooks."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING

from prometheus_client import Gauge

from consumers.ensemble.settings import EnsembleSettings
from consumers.floods.settings import FloodsSettings
from consumers.runtime import Consumer, Service, Site
from streamer.errors import InputError

if TYPE_CHECKING:
    from consumers.floods.basins import Basins
    from consumers.floods.cap import Issuer

_WAITING = Gauge("amagumo_webhook_waiting", "Alerts that a webhook has yet to take")
_DISCARDED = Gauge("amagumo_webhook_discarded", "Alerts that a webhook refused, until resent")


def services(
    settings: FloodsSettings, site: Site, ensemble: EnsembleSettings | None = None
) -> list[Service]:
    """Raises InputError if basins, a table, a template or a receiver cannot be used."""
    if settings.basins is None:
        return []
    ensemble = ensemble or EnsembleSettings()
    if settings.watch_chance and not ensemble.outlook:
        cause = "watches need the outlook. Unset it, or set ensemble.outlook to true."
        raise InputError("floods.watch_chance", cause)
    # GDAL and PROJ are slow to load, and a run without basins has no use for them.
    from consumers.floods import places
    from consumers.floods.basins import read_basins
    from consumers.floods.bulletins import FEED_NAME, Bulletins
    from consumers.floods.cap import Issuer
    from consumers.floods.consumer import FloodConsumer
    from consumers.floods.exports import consumer as exports
    from consumers.floods.lockstep import Lockstep
    from consumers.floods.outlook_files import OutlookFiles
    from consumers.floods.outlooks import Outlooks
    from consumers.floods.rain_table import RainTable
    from consumers.floods.sites import Sites

    basins = read_basins(settings.basins, settings)
    table = RainTable(site.output / "basins" / "rain.csv", basins.names)
    folder = site.output / "alerts"
    issuer = Issuer(settings, site.wording, places.geocodes(basins, settings.cap.geocodes))

    @contextmanager
    def with_feed() -> Iterator[None]:
        if not (folder / FEED_NAME).exists():  # so that readers can subscribe before any alert
            Bulletins(folder, issuer).write_feed()
        yield

    files = OutlookFiles(ensemble, site) if ensemble.outlook else None

    @contextmanager
    def with_tables() -> Iterator[None]:
        Sites.of(basins).write(site.output)
        with table.opened(), files.opened() if files else nullcontext():
            yield

    zones = places.zones(basins, site.text.time_zone_field)
    outlooks = partial(Outlooks, basins, files, settings, ensemble, site) if files else None
    flood = partial(FloodConsumer, basins, table, settings, site, zones, outlooks)

    def consumer() -> Consumer:
        product = settings.product or "rain"
        return Lockstep(flood(), site.regions, product) if site.regions else flood()

    return [
        Service("floods", ("products.rain",), consumer, running=with_tables),
        Service("floods.cap", ("alerts",), partial(Bulletins, folder, issuer), running=with_feed),
        _webhook_service(settings, site, basins, issuer),
        *exports.services(settings, site),
    ]


def _webhook_service(
    settings: FloodsSettings, site: Site, basins: "Basins", issuer: "Issuer"
) -> Service:
    """It runs with no webhooks too, so that the first one added is not sent a month of alerts."""
    from consumers.floods.outbox import FILE_NAME
    from consumers.floods.receivers import Subscription
    from consumers.floods.webhooks import Webhooks

    subscribe = partial(Subscription, basins=basins, issuer=issuer)
    webhooks = Webhooks((*settings.webhooks, *settings.notify), site.state / FILE_NAME, subscribe)

    @contextmanager
    def delivering() -> Iterator[None]:
        with webhooks.delivering():
            boxes = webhooks.outboxes
            _WAITING.set_function(lambda: sum(box.waiting() for box in boxes))
            _DISCARDED.set_function(lambda: sum(len(box.discarded()) for box in boxes))
            try:
                yield
            finally:
                _WAITING.set_function(lambda: 0)
                _DISCARDED.set_function(lambda: 0)

    running = delivering if webhooks.couriers else nullcontext
    return Service(
        "floods.webhooks",
        ("alerts",),
        lambda: webhooks,
        running=running,
        problems=webhooks.problems,
    )
