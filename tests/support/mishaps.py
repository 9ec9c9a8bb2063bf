"""An output that `amagumo run` adds to hour by hour, and the mishaps that can befall it."""

import json
import shutil
from contextlib import closing, contextmanager, suppress
from datetime import timedelta
from itertools import count

import pytest

from consumers.floods.consumer import FloodConsumer
from consumers.maps import netcdf
from consumers.microwave.maps import MapConsumer
from consumers.products.archive import ArchiveConsumer
from consumers.products.totals import TotalsConsumer
from consumers.rain.consumer import RainConsumer
from consumers.rain.science.filter import RainFilter
from consumers.scans.consumer import ScanConsumer
from streamer.bus import embedded
from streamer.bus.connect import open_bus
from streamer.bus.messages import decode, encode
from streamer.bus.messages.products import ProductComplete
from streamer.bus.messages.stream import Tick
from streamer.bus.settings import BusSettings
from streamer.bus.topics import TOPICS
from streamer.bus.transport import history
from tests.support import storms
from tests.support.audit import Audit
from tests.support.storms import HOUR, SCAN, START

CONSUMERS = ScanConsumer, RainConsumer, MapConsumer, TotalsConsumer, ArchiveConsumer, FloodConsumer
CHOICES = {
    "stream.horizon_hours": (3, 6, 12, 24),
    "products.day_start_hour": (0, -9),
    "products.keep_days": (30, 90),
    "region.step": (0.1, 0.25),
    "rain.products": (["MVK_RT", "MVK"], ["MVK_RT"], ["MVK"], ["MVK_RT", "MV_RT"]),
    "rain.nowcast_hours": (0, 1, 3),
    "rain.frame_minutes": (10, 30),
    "rain.sounders": ("with", "both"),
    "floods.quiet_hours": (1, 3),
    "floods.watch_chance": (0.2, 0.6),
}
# The storms never stop, so an alert can end only where the long totals raise none.
NO_LONG_TOTALS = {
    f"{severity}_{hours}h": 1000 * level + hours
    for level, severity in enumerate(("moderate", "severe", "extreme"), 2)
    for hours in (6, 12, 24, 48, 72)
}
# Those of 30 days are left, since no soak is that long.
SHORT_LIVED = [name for name, topic in TOPICS.items() if topic.retention < timedelta(days=30)]


class Killed(BaseException):
    """Like SIGKILL, it leaves no checkpoint."""


class Station:
    """Each fault is a method that takes the station through one more hour."""

    def __init__(self, folder, cli, rng, monkeypatch):
        self.folder, self.rng, self._cli = folder, rng, cli
        self.output, self.hour = folder / "out", START
        self.audit, self.refusals = Audit(self.output), 0
        self.thresholds = {"A": 8, "B": 8, "C": 8}
        self.settings = {key: choices[0] for key, choices in CHOICES.items()} | {
            "stream.horizon_hours": 6,
            "region.bounds": json.loads(f"[{storms.REGION}]"),
            "floods.basins": "basins.geojson",
            "scans.retrieve": False,
            "microwave.sensor_maps": False,
            "bus.partitions": 2,
        }
        self._commits_left = None
        # A batch to a commit, whatever the machine's speed, so that a seed repeats.
        monkeypatch.setattr("amagumo.operations.pipeline._TURN_SECONDS", -1)
        monkeypatch.setattr("consumers.runtime.task._COMMIT_SECONDS", -1)
        monkeypatch.setattr("consumers.runtime.task.back_off", lambda failures: 0)
        # Drawing it takes as long as all the rest.
        monkeypatch.setattr("consumers.products.quicklook.draw_quicklook", lambda output: None)
        monkeypatch.setattr(embedded._Writer, "commit", self._watched(embedded._Writer.commit))

    def _watched(self, commit):
        def watched(writer, records, *progress):
            commit(writer, records, *progress)
            for lane, value in records:
                if lane.topic == "alerts":
                    self.audit.sent(decode(value))
                elif lane.topic == "products.rain":
                    self.audit.published(decode(value))
                elif lane.topic == "outlooks":
                    self.audit.foreseen(decode(value))
            if self._commits_left is not None:
                self._commits_left -= 1
                if self._commits_left < 0:
                    raise Killed

        return watched

    @contextmanager
    def next_hour(self, whole=True):
        """Gives the folder of its scans, and of an overpass that is late. Then all is audited."""
        inputs = self.folder / f"{self.hour:%d%H}"
        for number in range(self.hour > START, 7):
            storms.write_scan(inputs, self.hour + number * SCAN, segments=1)
        if self.hour > START and self.rng.random() < 0.7:
            storms.write_overpass(inputs, self.hour - self.rng.randrange(1, 7) * SCAN)
        yield inputs
        self.audit.no_product_is_worse()
        if whole:
            assert ("A", self.hour) in self.audit.rain(), "no basin rain"
            made = "rain" if "MVK_RT" in self.settings["rain.products"] else "rain_smoothed"
            assert list(self.output.glob(f"{made}/**/*{self.hour:%Y%m%d?%H}*.nc")), "no map"
            self.audit.heavy_rain_has_its_alert(self.thresholds, self.hour)
        shutil.rmtree(inputs)
        self.hour += HOUR

    def run(self, inputs, *codes):
        features = [
            {
                "type": "Feature",
                "properties": {"name": name, "moderate_1h": limit, "severe_3h": 5 * limit}
                | (NO_LONG_TOTALS if name in "ACD" else {}),
                "geometry": {"type": "Polygon", "coordinates": [_square(name)]},
            }
            for name, limit in self.thresholds.items()
        ]
        basins = {"type": "FeatureCollection", "features": features}
        (self.folder / "basins.geojson").write_text(json.dumps(basins))
        config = self.folder / "amagumo.toml"
        config.write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in self.settings.items()))
        done = self._cli("run", inputs, "--output", self.output, "--config", config)
        assert done.exit_code in (codes or (0,)), done.stdout + done.stderr
        return done

    def run_and_die(self, inputs):
        self._commits_left = self.rng.randrange(5, 90)
        try:
            with suppress(Killed):
                self.run(inputs)
        finally:
            self._commits_left = None
        self.audit.no_product_is_worse()

    def nothing(self):
        with self.next_hour() as inputs:
            self.run(inputs)

    def wrong_date(self):
        shift = timedelta(days=self.rng.choice((365, 40, 1.5, -0.9, -365)))
        write = self.rng.choice((storms.write_scan, storms.write_overpass))
        with self.next_hour() as inputs:
            if self.rng.random() < 0.5:  # in a run of its own
                write(stray := inputs / "stray", self.hour + shift)
                self.run(stray, 0, 1)
                shutil.rmtree(stray)
                self.run(inputs)
            else:
                write(inputs, self.hour + shift)
                self.run(inputs, 0, 1)
        return f"{write.__name__} {shift}"

    def changed_setting(self):
        key = self.rng.choice(sorted(CHOICES))
        before = self.settings[key]
        with self.next_hour() as inputs:
            if self.rng.random() < 0.5:
                self.run_and_die(inputs)
            self.settings[key] = self.rng.choice([v for v in CHOICES[key] if v != before])
            change = f"{key} = {self.settings[key]}"
            if (done := self.run(inputs, 0, 2)).exit_code:
                assert key.partition(".")[2] in done.stderr, done.stderr
                self.settings[key], self.refusals = before, self.refusals + 1
                self.run(inputs)
        return change

    def changed_basins(self):
        with self.next_hour() as inputs:
            self.run_and_die(inputs)
            names = ["A", *self.rng.sample("BCDE", 3)]
            self.thresholds = {name: self.rng.choice((1, 4, 8, 30)) for name in names}
            self.run(inputs)
        return self.thresholds

    def lost_state(self):
        """Checkpoints are removed, after retention has trimmed the topics."""
        lost = self.rng.choice(("", "", "rain", "totals", "floods", "archive", "microwave"))
        hours = self.rng.choice((0.01, 2, 7))
        with self.next_hour() as inputs:
            self._trim(hours)
            for path in self.output.glob(f".amagumo/checkpoints/{lost}*"):
                path.unlink()
            self.run(inputs, 0, 1)
        return f"{lost or 'all'}, {hours} h left"

    def gap(self):
        """It is killed, and what it had not yet handled expires."""
        with self.next_hour(whole=False) as inputs:
            self.run_and_die(inputs)
            self._trim(0.01)
            self.run(inputs, 0, 1)

    def _trim(self, hours):
        settings = BusSettings(retention_hours=dict.fromkeys(SHORT_LIVED, hours))
        with closing(open_bus(settings, self.output / ".amagumo")) as bus:
            bus.expire(self.hour + HOUR)
            left = history(bus, "products.rain")
            self.audit.expired([each for each in left if isinstance(each, ProductComplete)])

    def exception(self):
        """A consumer raises when it is part of the way through a message."""
        consumer, always = self.rng.choice(CONSUMERS), self.rng.random() < 0.3
        times = 99 if always else self.rng.choice((1, 2))
        handle, calls, chosen = consumer.handle, count(-self.rng.randrange(12)), []

        def failing(instance, message):
            if not chosen and next(calls) >= 0 and not (always and isinstance(message, Tick)):
                chosen.extend([encode(message)] * times + [None])
            outputs = list(handle(instance, message))
            if chosen and chosen[0] == encode(message):
                yield from outputs[: len(outputs) // 2]
                del chosen[0]
                raise RuntimeError("injected")
            yield from outputs

        with self.next_hour(whole=not always) as inputs, pytest.MonkeyPatch.context() as patch:
            patch.setattr(consumer, "handle", failing)
            self.run(inputs, 0, int(always))
        return f"{consumer.__name__}, {times} times"

    def failing_part(self):
        """The nowcast always fails, or the disk is full for a while."""
        owner, name, fault, times = self.rng.choice(
            [
                (RainFilter, "nowcast", FloatingPointError("injected"), 999),
                (netcdf, "write", OSError(28, "No space left on device"), 4),
            ]
        )
        real, calls = getattr(owner, name), count()

        def failing(*arguments, **options):
            if next(calls) < times:
                raise fault
            return real(*arguments, **options)

        with self.next_hour() as inputs, pytest.MonkeyPatch.context() as patch:
            patch.setattr(owner, name, failing)
            self.run(inputs, 0, int(name == "nowcast"))
        return name


def _square(name):
    west, south = 138.4 + 0.45 * "ABCDE".index(name), 8.7 + 0.4 * "ABCDE".index(name)
    corners = (0, 0), (0.3, 0), (0.3, 0.3), (0, 0.3), (0, 0)
    return [[west + east, south + north] for east, north in corners]
