"""Real Kafka and every service as a process of its own, as docker-compose.yml has them."""

import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil
from kafka import KafkaAdminClient

from amagumo.operations.services import build_services, site_of
from amagumo.settings.file import load_settings
from benchmarks.basins import simulated_basins, write_basins
from consumers.runtime import Service
from streamer.bus.kafka import KafkaBus
from streamer.bus.topics import TOPICS
from streamer.bus.transport import history
from streamer.earth.grid import GSMAP_BOUNDS, Bounds
from streamer.ingest import last_tick
from tests.support.kafka import KafkaBroker
from tests.support.outputs import establish

BROKER = "broker"
_SETTINGS = """
output = "out"
[bus]
broker = "{address}"
[floods]
basins = "basins.geojson"
"""


@dataclass
class Deployment:
    folder: Path
    bus: KafkaBus
    admin: KafkaAdminClient
    services: Sequence[Service]
    processes: dict[str, psutil.Process] = field(default_factory=dict)
    peak_megabytes: dict[str, float] = field(default_factory=dict)  # "all" leaves the broker out
    _cpu_seconds: dict[str, float] = field(default_factory=dict)

    def start(self, name: str, *arguments: object) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "amagumo", *arguments, "--config", "settings.toml"]
        with (self.folder / f"{name}.log").open("ab") as log:
            process = subprocess.Popen(
                list(map(str, command)), cwd=self.folder, stdout=log, stderr=log
            )
        self.processes[name] = psutil.Process(process.pid)
        return process

    def measure(self) -> None:
        """Memory is the proportional set size, which counts a shared library once."""
        now = {}
        for name, process in list(self.processes.items()):
            with suppress(psutil.Error):
                now[name] = process.memory_full_info().pss / 1e6
                self._cpu_seconds[name] = sum(process.cpu_times()[:2])
        now["all"] = sum(size for name, size in now.items() if name != BROKER)
        for name, size in now.items():
            self.peak_megabytes[name] = max(size, self.peak_megabytes.get(name, 0))

    def cpu_seconds(self) -> dict[str, float]:
        self.measure()
        return dict(self._cpu_seconds)

    def topic_megabytes(self) -> dict[str, float]:
        logs = list((self.folder / "kafka").rglob("*.log"))
        return {
            topic: sum(
                log.stat().st_size
                for log in logs
                if log.parent.name.rpartition("-")[0] == f"amagumo.{topic}"
            )
            / 1e6
            for topic in TOPICS
        }

    @property
    def names(self) -> list[str]:
        """Of the services' processes."""
        return list(dict.fromkeys(service.name.partition(".")[0] for service in self.services))

    def wait(self, sequence: int | None = None) -> None:
        """Until each service, upstream first, has committed all that is on its topics.

        `sequence` is that of the last tick, if it is known.
        """
        if sequence is None:
            tick = last_tick(self.bus)
            sequence = tick.sequence if tick else 0
        for service in self.services:
            while not self._is_through(service, sequence):
                if gone := [n for n in self.names if self.processes[n].status() == "zombie"]:
                    raise RuntimeError((self.folder / f"{gone[0]}.log").read_text())
                time.sleep(0.1)

    def _is_through(self, service: Service, sequence: int) -> bool:
        topic = TOPICS[max(service.inputs, key=lambda name: TOPICS[name].split)]
        group = self.bus.name(service.name)
        committed = self.admin.list_group_offsets(group)[group]
        for lane, offsets in self.bus.extents(self.bus.lanes(topic.name)).items():
            position, mark, *_ = committed.get(self.bus.partition(lane), (0, "0"))
            # A transaction's marker takes the last offset.
            if int(mark) < sequence if topic.clocked else position < offsets.stop - 1:
                return False
        return True

    def check(self) -> None:
        if rejected := list(history(self.bus, "rejected")):
            raise RuntimeError(f"{len(rejected)} inputs were rejected, such as {rejected[0]}")


@contextmanager
def deployed(
    settings: str = "",
    basins: int = 1000,
    region: Bounds = GSMAP_BOUNDS,
    *,
    attributes: Iterable[dict] = (),
    watched: bool = True,
) -> Iterator[Deployment]:
    """With the defaults, but for more `settings` in TOML. `attributes` are those of the basins.

    Unless it is `watched`, memory is measured only on request, since that takes time too.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(KafkaBroker(folder / "kafka"))
        (folder / "settings.toml").write_text(_SETTINGS.format(address=broker.address) + settings)
        write_basins(folder / "basins.geojson", simulated_basins(basins, region), attributes)
        chosen = load_settings(folder / "settings.toml", {"bus": {"prefix": "amagumo"}})
        chosen = establish(chosen, region, exercise=True)
        bus = stack.enter_context(closing(KafkaBus(chosen.bus)))
        admin = stack.enter_context(closing(KafkaAdminClient(**bus.options)))
        services = build_services(chosen, site_of(chosen, exercise=True))
        deployment = Deployment(folder, bus, admin, services)
        deployment.processes[BROKER] = psutil.Process(broker.process.pid)
        for name in deployment.names:
            process = stack.enter_context(deployment.start(name, "consume", name))
            stack.callback(process.kill)
        done = threading.Event()
        stack.callback(done.set)

        def watch() -> None:
            while watched and not done.wait(1):
                deployment.measure()

        threading.Thread(target=watch, daemon=True).start()
        yield deployment
