"""Amagumo's services as processes on real Kafka, with the faults that can befall them."""

import resource
import sys
from collections import Counter
from contextlib import closing

import numpy as np

from amagumo.operations.installation import open_bus_of
from amagumo.operations.pipeline import replaying
from amagumo.operations.services import build_services, site_of
from amagumo.settings.file import load_settings
from consumers.maps import netcdf
from streamer.bus import codec
from streamer.bus.messages.products import ProductComplete
from streamer.bus.topics import PRODUCT_TOPICS, TOPICS
from streamer.bus.transport import Lane, Outgoing, history, read_through
from streamer.errors import BusError
from streamer.ingest import last_tick
from tests.support import paced, storms
from tests.support.kafka import free_ports
from tests.support.outputs import establish
from tests.support.processes import AMAGUMO, samples, until


class Cluster:
    """`layout` gives each process's name and the services that it runs."""

    def __init__(self, processes, folder, broker, prefix, hours, layout):
        self.processes, self.folder, self.layout = processes, folder, layout
        self.inputs = storms.write_hours(folder / "inputs", hours)
        self._times = [batch.now for batch in paced.plan_of(self.inputs).batches]
        self.batches = len(self._times)
        self.config, self._gate = folder / "amagumo.toml", folder / "gate"
        storms.write_basins(folder / "basins.geojson")
        self.config.write_text(f"""
            output = "out"
            region.bounds = [{storms.REGION}]
            floods.basins = "basins.geojson"
            floods.watch_chance = 0.1
            stream.checkpoint_seconds = 1
            bus = {{broker = "{broker}", prefix = "{prefix}", partitions = 2}}
        """)
        self.settings = establish(load_settings(self.config), exercise=True)
        self.bus = open_bus_of(self.settings)
        self.ports = {}
        self._gate.write_text("0")

    def start(self, name):
        if name == "streamer":
            command = sys.executable, "-m", "tests.support.paced", self.inputs, self._gate
        else:
            command = *AMAGUMO, "consume", *self.layout[name]
        port = self.ports.setdefault(name, free_ports(1)[0])
        environment = {"AMAGUMO_CONFIG": self.config, "AMAGUMO_MONITORING__PORT": port}
        self.processes.start(name, *command, **environment)

    def supervise(self):
        """Start again whatever has failed, as systemd would. Returns their names."""
        failed = [name for name, process in self.processes.running.items() if process.poll()]
        for name in failed:
            self.start(name)
        return failed

    def release(self, batches):
        self._gate.write_text(str(batches))

    def share(self, name):
        """The partitions of the scans that a process works on."""
        tasks = samples(self.ports[name], "amagumo_progress_timestamp_seconds", service="scans")
        return {sample.labels["partition"] for sample in tasks}

    def has_handled(self, service, partitions=(0,), topic="scans"):
        """Whether a service has committed the streamer's last tick."""
        tick = last_tick(self.bus)
        marks = [self.bus.committed(service, Lane(topic, p)) for p in partitions]
        return tick and all(mark and int(mark[1]) == tick.sequence for mark in marks)

    def has_caught_up(self):
        """Whether all that has been released has been sent, and has passed through rain."""
        tick, released = last_tick(self.bus), int(self._gate.read_text())
        sent = tick and tick.time == self._times[released - 1]
        return sent and self.has_handled("rain", topic="infrared")

    def write(self, records):
        def written():
            try:
                with closing(self.bus.writer("stranger")) as writer:
                    writer.commit(records)
            except BusError:
                return False
            return True

        until(written)

    def poison(self, topic, rng):
        """Random bytes, and a message from a later release."""
        later = codec.dumps({"kind": "scan_segment", "version": 99, "body": {}})
        lane = rng.choice(self.bus.lanes(topic))
        self.write([Outgoing(lane, rng.randbytes(300)), Outgoing(lane, later)])

    def duplicate(self, topic):
        """Send the last records again, ticks and all."""
        extents = self.bus.extents(self.bus.lanes(topic))
        records = read_through(self.bus, {lane: held[-12:] for lane, held in extents.items()})
        self.write([Outgoing(record.lane, record.value) for record in records])

    def spoil_checkpoints(self, name, how):
        """Kill a process, do `how` to each of its checkpoints, and start it again."""
        folder = self.settings.state / "checkpoints"

        def saved():
            return [path for job in self.layout[name] for path in folder.glob(f"{job}.*")]

        until(saved)
        self.processes.kill(name)
        for path in saved():
            how(path)
        self.start(name)

    def limit_files(self, name, size):
        """Make its writes fail beyond `size` bytes of a file, as they do on a full disk."""
        limits = resource.RLIM_INFINITY if size is None else size, resource.RLIM_INFINITY
        resource.prlimit(self.processes.running[name].pid, resource.RLIMIT_FSIZE, limits)

    def finish(self):
        """Let the rest be sent, and wait until every service has handled it."""
        self.release(self.batches + 1)
        until(lambda: not self.supervise() and self.processes.running["streamer"].poll() == 0)
        self.processes.wait("streamer")
        site = site_of(self.settings, exercise=True)
        services = build_services(self.settings, site, ["all"])
        # Those that follow the clock are upstream of the others, and `floods` of `floods.cap`.
        for service in [*services, *services]:
            until(lambda service=service: not self.supervise() and self._is_done(service))

    def _is_done(self, service):
        topic = max(service.inputs, key=lambda name: TOPICS[name].split)
        if TOPICS[topic].clocked:
            return self.has_handled(service.name, (0, 1) if service.partitioned else (0,), topic)
        lane = Lane(topic, 0)
        position, _ = self.bus.committed(service.name, lane) or (0, "")
        unread = range(position, self.bus.extents([lane])[lane].stop)
        return next(read_through(self.bus, {lane: unread}), None) is None

    def clean_run(self):
        """The output of the same files in one undisturbed process, on the embedded log."""
        overrides = {"output": self.folder / "clean", "bus": {"broker": ""}}
        settings = load_settings(self.config, overrides)
        with replaying([self.inputs], settings, delay=paced.delay) as replay:
            assert replay.play().clean
        return settings.output

    def revisions(self):
        """How often a `read_committed` reader sees each revision of each map."""
        return Counter(
            (message.product, message.start, message.revision)
            for topic in PRODUCT_TOPICS
            for message in history(self.bus, topic)
            if isinstance(message, ProductComplete)
        )

    def assert_each_outlook_and_alert_once(self):
        """On the topics. The files are compared with those of a clean run."""
        outlooks = Counter(
            (m.time, name) for m in history(self.bus, "outlooks") for name in m.names
        )
        assert set(outlooks.values()) == {1}
        alerts = list(history(self.bus, "alerts"))
        files = sorted(path.stem for path in self.settings.output.glob("alerts/*.xml"))
        assert [alert.identifier for alert in alerts] == files
        assert {"watch", "rain"} <= {alert.event for alert in alerts}


def assert_same_products(output, clean):
    """The same files, with the same values. Returns how many were compared."""
    found, wanted = (
        sorted(p.relative_to(root) for p in root.glob("[!.]*/**/[!.]*") if p.is_file())
        for root in (output, clean)
    )
    assert found == wanted, set(found) ^ set(wanted)
    for path in wanted:
        if path.suffix != ".nc":
            assert (output / path).read_bytes() == (clean / path).read_bytes(), path
            continue
        ours, theirs = netcdf.read(output / path), netcdf.read(clean / path)
        assert ours.degraded == theirs.degraded, path
        for name, values in theirs.fields.items():
            np.testing.assert_array_equal(ours.fields[name], values, err_msg=f"{path} {name}")
    return len(wanted)


def assert_each_revision_once(revisions):
    assert set(revisions.values()) == {1}
    assert all((*map_, number - 1) in revisions for *map_, number in revisions if number)
    assert {number for product, _, number in revisions if product == "rain_now"} == {0}
    assert any(number for *_, number in revisions), "the late overpasses revised nothing"
