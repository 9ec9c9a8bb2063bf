"""The `scans` service."""

from functools import partial

from consumers.runtime import Service, Site
from consumers.scans.consumer import ScanConsumer
from consumers.scans.settings import ScansSettings


def services(settings: ScansSettings, site: Site) -> list[Service]:
    inputs, outputs = ("analyses", "scans"), ("infrared", "retrievals")
    consumer = partial(ScanConsumer, settings, site.widened)
    return [
        Service("scans", inputs, consumer, partitioned=True, forwards=outputs, urgent=("infrared",))
    ]
