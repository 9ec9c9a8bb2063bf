"""Several sites and an outside producer on one stream, on real Kafka, with simulated files."""

import shutil
from contextlib import closing

import numpy as np
import xarray as xr
from kafka import KafkaProducer

from amagumo.operations.installation import open_bus_of
from amagumo.operations.services import build_services, checkpoints_of, site_of
from amagumo.settings.file import load_settings
from consumers.runtime.worker import Worker
from streamer.bus.messages import encode
from streamer.bus.messages.stream import Rejected, Tick
from streamer.bus.transport import history
from streamer.ingest import Streamer, last_tick
from streamer.sources.intake import Intake, Period
from tests.support import storms
from tests.support.outputs import establish
from tests.support.processes import AMAGUMO, until
from tests.support.storms import HOUR, SCAN


def observations(bus):
    messages = (message for topic in ("scans", "overpasses") for message in history(bus, topic))
    return {encode(message) for message in messages if not isinstance(message, Tick)}


def rain_maps(bus, settings, hours):
    """End the stream, and run its consumers."""
    with closing(Streamer(bus)) as streamer:
        streamer.send([], last_tick(bus).time, flush=True)
    site = site_of(settings, exercise=False)
    services = build_services(settings, site, ["scans", "overpasses", "rain", "archive"])
    with Worker(bus, services, checkpoints_of(settings, site)) as worker:
        worker.drain()
    paths = (settings.output / f"rain/{h:%Y/%m/%d}/rain.{h:%Y%m%d.%H%M}.nc" for h in hours)
    return [xr.load_dataset(path) for path in paths]


def test_two_sites_and_a_producer_give_the_maps_of_one_site_though_one_is_killed(
    tmp_path, broker, prefix, processes
):
    start = storms.last_scan(2 * HOUR + 2 * SCAN).replace(minute=0)
    scans = [storms.write_scan(tmp_path / "all", start + n * SCAN, 1) for n in range(13)]
    overpass = [storms.write_overpass(tmp_path / "all", start + 2.5 * SCAN)]

    def settings_of(site, address=broker):
        (tmp_path / site).mkdir(exist_ok=True)
        (path := tmp_path / f"{site}.toml").write_text(f"""
            output = "{site}-out"
            region.bounds = [{storms.REGION}]
            bus = {{broker = "{address}", prefix = "{prefix}", partitions = 2}}
            [sources]
            feeds = ["incoming"]
            folders = ["{site}"]
            poll_seconds = 2
            settle_seconds = 0.5
            takeover_seconds = 10
        """)
        return establish(load_settings(path), exercise=False)

    def receive(site, *groups):
        for path in (path for group in groups for path in group):
            shutil.copy(path, tmp_path / site)

    def produce(*groups):
        with closing(KafkaProducer(bootstrap_servers=broker)) as producer:
            for message in storms.messages_in(path for group in groups for path in group):
                producer.send(f"{prefix}.incoming", encode(message)).get(60)

    def has(bus, *groups):
        paths = (path for group in groups for path in group)
        return set(map(encode, storms.messages_in(paths))) <= observations(bus)

    settings, _ = settings_of("east"), settings_of("west")
    hours = start, start + HOUR
    with closing(open_bus_of(settings)) as bus:
        receive("east", *scans[0:4])
        receive("west", *scans[2:6])
        produce(scans[6], scans[3], scans[6])
        processes.start("east", *AMAGUMO, "ingest", "--config", tmp_path / "east.toml")
        processes.until(lambda: "holds the clock" in processes.log("east"))
        processes.start("west", *AMAGUMO, "ingest", "--config", tmp_path / "west.toml")
        processes.until(lambda: has(bus, *scans[:7]))
        assert "stands by" in processes.log("west")

        produce(scans[8], scans[7])
        processes.kill("east")
        receive("west", *scans[8:11])
        produce(*scans[10:], overpass, scans[0], overpass)
        processes.until(lambda: "holds the clock" in processes.log("west"))
        processes.until(lambda: has(bus, *scans, overpass))
        assert processes.stop("west") == 0
        together = rain_maps(bus, settings, hours)
        assert not [each for each in history(bus, "rejected") if isinstance(each, Rejected)]

    settings = settings_of("all", address="")
    with closing(open_bus_of(settings)) as bus:
        with Intake(bus, settings.sources, settings.state, 12 * HOUR, Period()) as alone:
            until(lambda: alone.step() is not None and alone.files == 27, pause=0.01)
        for ours, single in zip(together, rain_maps(bus, settings, hours), strict=True):
            assert single.precipitation.max() > 1
            for name in single.data_vars:
                np.testing.assert_array_equal(ours[name], single[name], err_msg=name)
