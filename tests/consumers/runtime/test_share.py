"""Partitions that change hands, or grow in number, under running consumers."""

import os
import threading
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest
from kafka import KafkaAdminClient

from consumers.runtime import Service
from consumers.runtime.task import Checkpoints
from consumers.runtime.worker import Worker
from streamer.bus.connect import open_bus
from streamer.bus.messages.stream import Notice
from streamer.bus.topics import TOPICS
from tests.support.joiner import Joiner, Text, said, send
from tests.support.processes import until

pytestmark = pytest.mark.parametrize("bus_settings", ["kafka"], indirect=True)


class Passer(Joiner):
    def handle(self, message):
        if isinstance(message, Notice):
            yield Notice("passed", message.text)

    def snapshot(self) -> Text:
        return Text("")


SCANS = Service("scans", ("scans",), Passer, True, forwards=("infrared",))
RAIN = Service("joiner", ("infrared",), Joiner)


@pytest.fixture(autouse=True)
def passed_notices_go_to_infrared(monkeypatch):
    topics = {"passed": "infrared"}
    monkeypatch.setattr(Notice, "destination", lambda self: topics.get(self.source, "notices"))


@contextmanager
def in_a_thread(settings, services, store, shared=True, threaded=False):
    stop, workers = threading.Event(), []

    def run():
        with ExitStack() as stack:
            bus = stack.enter_context(closing(open_bus(settings, store.folder)))
            worker = Worker(bus, services, store, shared=shared, threaded=threaded)
            workers.append(stack.enter_context(worker))
            workers[0].run(stop)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield until(lambda: workers)[0]
    finally:
        stop.set()
        thread.join(30)


def writing_end(pipe):
    """None until the pipe has a reader."""
    with suppress(OSError):
        return os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)


@pytest.mark.parametrize("threaded", [False, True])
def test_a_consumer_that_hangs_on_its_disk_gives_up_its_partitions(
    bus, tmp_path, monkeypatch, threaded
):
    monkeypatch.setattr("consumers.runtime.share.HUNG_SECONDS", 4)
    hung, well = Checkpoints(tmp_path / "hung"), Checkpoints(tmp_path / "well")
    hung.folder.mkdir()
    os.mkfifo(pipe := hung.folder / "scans.1.checkpoint")  # a read hangs on it
    send(bus, 1, "a", "b")
    with in_a_thread(bus.settings, [SCANS], hung, threaded=threaded) as hanging:
        writer = until(lambda: writing_end(pipe))
        with in_a_thread(bus.settings, [SCANS, RAIN], well):
            until(lambda: said(bus) == ["ab"])
        # A threaded worker still answers its group, so it may have handed the partition over first.
        assert "gave up its partitions" in until(lambda: hanging.problems().get("scans"))
        pipe.unlink()
        os.close(writer)
        with in_a_thread(bus.settings, [RAIN], well):
            send(bus, 2, "c", "d")
            until(lambda: said(bus) == ["ab", "abcd"])


def raise_partitions(bus, count):
    topics = {bus.name(topic.name): count for topic in TOPICS.values() if topic.split}
    with closing(KafkaAdminClient(bootstrap_servers=bus.settings.broker)) as admin:
        admin.create_partitions(topics)
    until(lambda: bus.refresh() or len(bus.lanes("scans")) == count)


@pytest.mark.parametrize("shared", [True, False])
def test_running_consumers_follow_a_raised_partition_count(bus, tmp_path, shared):
    with in_a_thread(bus.settings, [SCANS, RAIN], Checkpoints(tmp_path), shared):
        send(bus, 1, "a", "b", partitions=2)
        until(lambda: said(bus))
        raise_partitions(bus, 3)
        send(bus, 2, "c", "d", "e", ticked=range(3), partitions=3)
        until(lambda: len(said(bus)) == 2)
    assert said(bus) == ["ab", "abcde"]


def test_partitions_that_the_streamer_does_not_use_yet_are_not_awaited(bus, tmp_path):
    raise_partitions(bus, 3)
    send(bus, 1, "a", "b", partitions=2)
    with Worker(bus, [SCANS, RAIN], Checkpoints(tmp_path)) as running:
        running.drain()
    assert said(bus) == ["ab"]
