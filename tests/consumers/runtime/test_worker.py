"""The runtime's promises, shown with a consumer that adds up what it reads."""

import threading
from dataclasses import dataclass

import msgpack
import pytest

from consumers.runtime import Service
from consumers.runtime.checkpoint import Checkpoints
from consumers.runtime.worker import Worker
from streamer.bus.transport import history
from streamer.errors import FencedError, InputError
from streamer.upgrades import renamed
from tests.support.joiner import Joiner, drain, said, send, worker
from tests.support.processes import until


def test_partitions_merge_in_one_order_whenever_they_arrive(bus, tmp_path):
    with worker(bus, tmp_path) as running:
        send(bus, 1, "", "b", ticked=[1])
        running.drain()
        assert said(bus) == []
        send(bus, 1, "a", ticked=[0])
        send(bus, 2, "c", "d")
        running.drain()
    assert said(bus) == ["ab", "abcd"]


def test_state_is_rebuilt_and_nothing_repeats_whatever_befell_the_checkpoint(bus, tmp_path):
    path = tmp_path / "joiner.checkpoint"
    mishaps = [
        lambda: None,
        lambda: path.write_bytes(path.read_bytes()[:-1] + b"?"),
        lambda: [file.unlink() for file in tmp_path.glob("joiner.*")],
        lambda: None,
    ]
    for sequence, mishap in enumerate(mishaps, 1):
        send(bus, sequence, str(sequence))
        drain(bus, tmp_path)
        mishap()
    assert said(bus) == ["1", "12", "123", "1234"]


@dataclass(frozen=True)
class Words:
    words: str = ""


class RenamedJoiner(Joiner):
    def snapshot(self) -> Words:
        return Words(self.text)

    def restore(self, state):
        self.text = state.words


@dataclass(frozen=True)
class UpgradedWords(Words):
    UPGRADES = (renamed(text="words"),)


class UpgradedJoiner(RenamedJoiner):
    def snapshot(self) -> UpgradedWords:
        return UpgradedWords(self.text)

    def restore(self, state):
        self.text = f"({state.words})"


def test_state_that_no_longer_fits_stops_the_service_until_it_has_an_upgrade(bus, tmp_path):
    send(bus, 1, "a")
    drain(bus, tmp_path)
    send(bus, 2, "b")
    refused = pytest.raises(InputError, match=r"joiner.checkpoint.*no field 'text'")
    with refused, worker(bus, tmp_path, RenamedJoiner) as running:
        running.drain()
    with worker(bus, tmp_path, UpgradedJoiner) as running:
        running.drain()
    assert said(bus) == ["a", "(a)b"]
    with pytest.raises(InputError, match="version 2 is unknown"):
        drain(bus, tmp_path)


def test_poison_is_rejected_and_the_stream_goes_on(bus, tmp_path):
    later = msgpack.packb({"kind": "notice", "version": 2, "body": {}})
    send(bus, 1, b"\xc1 junk", later)
    send(bus, 2, "!", "a")
    drain(bus, tmp_path)
    assert said(bus) == ["", "a"]
    rejected = list(history(bus, "rejected"))
    assert [r.reason for r in rejected] == ["undecodable", "undecodable", "failed"]
    assert "version 2" in rejected[1].cause


def test_nothing_commits_until_its_effect_is_done(bus, tmp_path):
    failures = [OSError(28, "No space left on device")]

    def write():
        if failures:
            raise failures.pop()

    send(bus, 1, "a")
    with worker(bus, tmp_path, lambda: Joiner(write)) as running:
        while failures:
            running.step()
        assert "No space" in running.problems()["joiner.0"]
        assert said(bus) == []
        running.drain()
        assert running.problems() == {}
    assert said(bus) == ["a"]


def test_on_threads_a_slow_task_keeps_no_other_waiting(bus, tmp_path):
    freed = threading.Event()
    slow = Service("slow", ("scans",), lambda: Joiner(lambda: freed.wait(60)))
    services = [slow, Service("quick", ("scans",), Joiner)]
    with Worker(bus, services, Checkpoints(tmp_path), threaded=True) as running:
        for sequence, text in enumerate("ab", 1):
            send(bus, sequence, text)
            until(lambda n=sequence: running.step() and len(said(bus)) >= n, 0)
        assert said(bus) == ["a", "ab"]
        freed.set()
        running.drain()
    assert said(bus) == ["a", "ab", "a", "ab"]


def test_what_a_checkpoint_has_passed_is_no_longer_needed(bus, tmp_path):
    send(bus, 1, "a")
    send(bus, 2, "b", ticked=[0])
    first, second = bus.lanes("scans")
    with worker(bus, tmp_path) as running:
        until(lambda: running.step() and said(bus), 0)
        needed = running.save_past(bus.extents([first, second]))
    assert needed == {first: 2, second: 1}  # just past the first tick


def test_a_note_that_a_kill_left_half_written_is_removed(bus, tmp_path):
    (tmp_path / ".joiner.committed.part").write_bytes(b"AM")
    drain(bus, tmp_path)
    assert not list(tmp_path.glob(".*.part"))


def test_a_second_owner_fences_off_the_first(bus, tmp_path):
    send(bus, 1, "a")
    with pytest.raises(FencedError), worker(bus, tmp_path) as first:
        first.drain()
        drain(bus, tmp_path)
        send(bus, 2, "b")
        first.drain()
    drain(bus, tmp_path)
    assert said(bus) == ["a", "ab"]
