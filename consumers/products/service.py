"""The archive and totals services: one task for each topic that they read."""

from datetime import timedelta
from functools import partial

from consumers.products.archive import ArchiveConsumer
from consumers.products.settings import ProductsSettings
from consumers.products.store import require_libraries
from consumers.products.totals import TotalsConsumer
from consumers.runtime import Service, Site
from streamer.bus.topics import PRODUCT_TOPICS

_GAUGE_HORIZON = timedelta(days=5)  # twice this outlasts the longest that gauges may revise


def services(settings: ProductsSettings, site: Site) -> list[Service]:
    require_libraries(settings.formats)
    day_start = timedelta(hours=settings.day_start_hour)
    region = site.region if site.part else None
    summing = partial(TotalsConsumer, day_start, region=region, state=site.state)
    totals = partial(summing, site.horizon, site.output)
    corrected = partial(summing, _GAUGE_HORIZON, site.output, "gauges")
    archive = partial(ArchiveConsumer, settings, site)
    summed = ("rain", "microwave", "imager") if settings.totals else ()
    return [
        *(Service(f"totals.{f}", (f"products.{f}",), partial(totals, f)) for f in summed),
        *[Service("totals.gauges", ("products.gauges",), corrected)] * settings.totals,
        *(Service(t.replace("products", "archive"), (t,), archive) for t in PRODUCT_TOPICS),
    ]
