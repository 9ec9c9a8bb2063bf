"""The rain service with its past on disk, as it has it on a large grid."""

import random
from datetime import timedelta

import pytest

from consumers.rain.consumer import RainConsumer, RainMemory
from consumers.rain.settings import RainSettings
from consumers.runtime import Site, checkpoint, shelf
from streamer.bus import codec
from tests.consumers.rain.test_consumer import assert_same_maps, inputs
from tests.support.storm import GRID, Stream, scan


class Shelving(Stream):
    def __init__(self, output, horizon_hours=12):
        super().__init__()
        site = Site(GRID, output, True, horizon=timedelta(hours=horizon_hours))
        site.state.mkdir()
        self.build = lambda: RainConsumer(RainSettings(), site)
        self.consumer, self.path = self.build(), site.state / "rain.checkpoint"

    def save(self, give_way=None):
        state = self.consumer.snapshot()
        checkpoint.save(self.path, checkpoint.Checkpoint("", self._ticks, (), state), give_way)

    def reload(self):
        self.consumer = self.build()
        self.consumer.restore(codec.build(RainMemory, next(checkpoint.load(self.path)).state))

    def volumes(self):
        return {path: path.stat().st_ino for path in self.path.parent.glob("*.volume")}

    def marks(self):
        return [each.mark for each in checkpoint.load(self.path)]

    def scan_until(self, first, last):
        for half_hours in range(2 * first, 2 * last):
            self.send(half_hours / 2 + 0.2, *scan(half_hours / 2))


@pytest.fixture
def stream(tmp_path, monkeypatch):
    monkeypatch.setattr(shelf, "LEAST_BYTES", 1000)
    return Shelving(tmp_path)


def test_late_and_repeated_input_gives_the_same_maps_through_restarts(tmp_path, monkeypatch):
    chance = random.Random(0)
    late = [(t + chance.uniform(0, 3), m) for t, m in inputs() for _ in range(chance.randint(1, 2))]
    in_memory = Stream().play(late, until=9)

    class Restarting(Shelving):
        def send(self, *arguments, **options):
            super().send(*arguments, **options)
            if self._ticks % 5 == 0:
                self.save()
                self.reload()

    monkeypatch.setattr(shelf, "LEAST_BYTES", 1000)
    on_disk = Restarting(tmp_path).play(late, until=9)
    assert [(m.product, m.start, m.revision) for m in on_disk.maps] == [
        (m.product, m.start, m.revision) for m in in_memory.maps
    ]
    assert_same_maps(on_disk.last(), in_memory.last())
    whole = len(codec.dumps(on_disk.consumer.snapshot()))
    assert on_disk.path.stat().st_size < whole / 4


def test_a_volume_is_written_once_and_goes_when_neither_checkpoint_needs_it(tmp_path, monkeypatch):
    monkeypatch.setattr(shelf, "LEAST_BYTES", 1000)
    stream, held = Shelving(tmp_path, horizon_hours=2), []
    for hour in range(16):
        stream.scan_until(hour, hour + 1)
        stream.save()
        held.append(stream.volumes())
        assert len(stream.marks()) == min(hour + 1, 2)
    kept = held[-2].items() & held[-1].items()
    assert len(kept) > len(held[-1]) / 2
    assert len(held[-1]) == len(held[9]) and not held[-1].keys() & held[5].keys()


@pytest.mark.parametrize("harm", ["removed", "changed", "emptied"])
def test_a_checkpoint_with_a_harmed_volume_is_passed_over(stream, harm, caplog):
    stream.scan_until(0, 2)
    stream.save()
    before = stream.volumes()
    stream.scan_until(2, 4)
    stream.save()
    newest, earlier = stream.marks()
    path = min(stream.volumes().keys() - before.keys())
    content = path.read_bytes()
    path.unlink()
    if harm != "removed":
        path.write_bytes(b"" if harm == "emptied" else bytes([content[0] ^ 1]) + content[1:])
    assert stream.marks() == [earlier] != [newest]
    assert path.name in caplog.text


def test_volumes_that_are_removed_under_a_running_service_are_written_again(stream):
    stream.scan_until(0, 3)
    stream.save()
    stream.reload()
    for path in stream.path.parent.iterdir():
        path.unlink()
    stream.scan_until(3, 4)
    stream.save()
    assert len(stream.marks()) == 1


def test_giving_way_leaves_the_earlier_checkpoint_whole(stream, monkeypatch):
    stream.scan_until(0, 2)
    stream.save()
    marks, before = stream.marks(), stream.volumes()
    stream.scan_until(2, 4)
    monkeypatch.setattr(checkpoint, "_STRETCH_BYTES", 100)
    with pytest.raises(checkpoint.GaveWayError):
        stream.save(lambda: len(stream.volumes()) > len(before))
    assert stream.marks() == marks


def test_without_room_on_disk_the_past_stays_in_memory(stream, caplog):
    stream.path.parent.rmdir()
    stream.scan_until(0, 3)
    assert len([whole for whole in stream.maps if whole.product == "rain"]) == 2
    assert "stays in memory" in caplog.text
