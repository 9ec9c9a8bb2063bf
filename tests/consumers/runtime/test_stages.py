"""What is urgent commits first and once, and a checkpoint does not keep input waiting."""

import time
from contextlib import closing

import pytest

from consumers.runtime import Service, checkpoint
from consumers.runtime.checkpoint import Checkpoints
from consumers.runtime.task import Task
from streamer.bus.connect import open_bus
from streamer.bus.messages import encode
from streamer.bus.messages.stream import Notice, Tick
from streamer.bus.settings import BusSettings
from streamer.bus.transport import Outgoing, history
from streamer.clock import EPOCH


@pytest.fixture
def bus(tmp_path):
    with closing(open_bus(BusSettings(partitions=1), tmp_path)) as opened:
        yield opened


class Staged:
    def urgent(self, tick):
        yield Notice("staged", "urgent")

    def pressing(self, tick):
        yield Notice("staged", "pressing")

    def handle(self, tick):
        yield Notice("staged", "rest")

    def snapshot(self) -> dict[int, bytes]:
        return {0: bytes(9_000_000), 1: b""}

    def restore(self, state):
        pass


def tick(bus, sequence):
    with closing(bus.writer("feed")) as writer:
        writer.commit([Outgoing(bus.lanes("scans")[0], encode(Tick(sequence, EPOCH)))])


def task(bus, folder, consumer=Staged, seconds=120):
    topics = "infrared", "retrievals"
    service = Service("staged", ("scans",), consumer, forwards=topics, urgent=topics[:1])
    return closing(Task(bus, service, 0, Checkpoints(folder, seconds)))


def test_each_stage_commits_in_turn_and_once_though_the_task_is_killed_after_each(bus, tmp_path):
    tick(bus, 1)
    seen = []
    for _ in range(4):
        with task(bus, tmp_path) as running:
            running.step()
        ticks = (len(list(history(bus, topic))) for topic in ("infrared", "retrievals"))
        seen.append((" ".join(notice.text for notice in history(bus, "notices")), *ticks))
    assert seen == [
        ("urgent", 1, 0),
        ("urgent pressing", 1, 0),
        *[("urgent pressing rest", 1, 1)] * 2,
    ]


def test_a_checkpoint_gives_way_to_input_until_it_is_overdue(bus, tmp_path, monkeypatch):
    clock, sequences = [0], iter(range(1, 9))
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])

    class Interrupted(Staged):
        def snapshot(self) -> dict[int, bytes]:
            tick(bus, next(sequences))
            return super().snapshot()

    def saved():
        return [each.mark for each in checkpoint.load(tmp_path / "staged.checkpoint")]

    tick(bus, next(sequences))
    with task(bus, tmp_path, Interrupted, seconds=10) as running:
        clock[0] = 11
        assert [running.step() for _ in range(4)] == [True, True, True, False]
        clock[0] = 14  # a lull, so it begins, and a tick comes meanwhile
        assert running.step() and saved() == []
        clock[0] = 21
        assert all(running.step() for _ in range(3)) and saved() == [2]
