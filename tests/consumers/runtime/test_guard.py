"""An exception in a consumer costs at most the message that caused it."""

from collections import Counter
from dataclasses import dataclass

import pytest

from consumers.runtime import Effect, shelf
from streamer.bus.messages.stream import Notice, Tick
from streamer.bus.transport import history
from tests.support.joiner import Joiner, drain, said, send, worker


def faulty(faults, calls=None):
    """Its consumers change their state and yield, and then raise what `faults` gives."""

    class Faulty(Joiner):
        def handle(self, message):
            name = "tick" if isinstance(message, Tick) else message.text
            yield from super().handle(message)
            if calls is not None:
                calls[name] += 1
            if fault := faults(name):
                self.text += "?"
                yield Notice("said", "half")
                raise fault

    return Faulty


def for_a_while(name, *faults):
    left = list(faults)
    return lambda handled: left.pop() if handled == name and left else None


def always(handled):
    return ValueError("no good") if handled.startswith("x") else None


@pytest.mark.parametrize("name", ["c", "tick"])
def test_a_passing_fault_leaves_no_trace(bus, tmp_path, name):
    send(bus, 1, "a")
    drain(bus, tmp_path)
    send(bus, 2, "b", "c")
    send(bus, 3, "d")
    drain(bus, tmp_path, faulty(for_a_while(name, KeyError(), KeyError())))
    assert said(bus) == ["a", "abc", "abcd"]
    assert not list(history(bus, "rejected"))


def test_a_record_that_always_fails_is_rejected_once_and_a_replay_agrees(bus, tmp_path):
    send(bus, 1, "a", "x")
    send(bus, 2, "x", "b")
    drain(bus, tmp_path, faulty(always))
    for path in tmp_path.glob("joiner.*"):
        path.unlink()
    send(bus, 3, "c")
    drain(bus, tmp_path, faulty(always))
    assert said(bus) == ["a", "ab", "abc"]
    rejected = list(history(bus, "rejected"))
    assert [r.source.partition("@")[0] for r in rejected] == ["scans/1", "scans/0"]
    assert all("no good" in r.cause and r.reason == "failed" for r in rejected)


@pytest.mark.parametrize("bus_settings", ["embedded"], indirect=True)
class TestOnOneTransport:
    def test_a_run_of_bad_records_does_not_replay_the_topic_for_each(self, bus, tmp_path):
        calls = Counter()
        send(bus, 1, "a")
        for sequence in range(2, 32):
            send(bus, sequence, f"x{sequence}", "b")
        drain(bus, tmp_path, faulty(always, calls))
        assert said(bus)[-1] == "a" + "b" * 30
        assert len(list(history(bus, "rejected"))) == 30
        assert calls["a"] == 2

    def test_a_failure_is_undone_without_reading_what_is_shelved_into_memory(self, bus, tmp_path):
        content, seen = b"s" * shelf.LEAST_BYTES, []

        @dataclass(frozen=True)
        class State:
            text: str
            shelved: bytes
            viewed: bytes

        class Shelving(Joiner):
            held = *shelf.shelved(tmp_path, [content]), memoryview(b"its own")

            def snapshot(self) -> State:
                return State(self.text, *self.held)

            def restore(self, state):
                self.text, self.held = state.text, (state.shelved, state.viewed)
                seen.append((type(state.shelved), *self.held))

        send(bus, 1, "a", "!")
        drain(bus, tmp_path, Shelving)
        assert said(bus) == ["a"]
        assert seen and all(each == (memoryview, content, b"its own") for each in seen)

    def test_a_fault_of_the_machine_holds_the_task_up_and_rejects_nothing(
        self, bus, tmp_path, monkeypatch
    ):
        monkeypatch.setattr("consumers.runtime.task.back_off", lambda failures: 0)
        full = [OSError(28, "No space left on device")]
        send(bus, 1, "a")
        send(bus, 2, "b")
        consumer = faulty(lambda name: name == "b" and full and full[0])
        with worker(bus, tmp_path, consumer) as running:
            for _ in range(10):
                running.step()
                assert "No space" in running.problems()["joiner.0"]
            full.clear()
            running.drain()
            assert running.problems() == {}
        assert said(bus) == ["a", "ab"]
        assert not list(history(bus, "rejected"))

    def test_ticks_that_keep_failing_show_as_a_problem_until_one_passes(self, bus, tmp_path):
        broken = [ValueError("no good")]
        consumer = faulty(lambda name: name == "tick" and broken and broken[0])
        for sequence in (1, 2, 3):
            send(bus, sequence, "a")
        with worker(bus, tmp_path, consumer) as running:
            running.drain()
            assert "fails on every tick" in running.problems()["joiner.0"]
            broken.clear()
            send(bus, 4)
            running.drain()
            assert running.problems() == {}
        assert said(bus) == ["aaa"]

    def test_an_effect_that_fails_once_is_done(self, bus, tmp_path):
        faults, done = [RuntimeError("NetCDF: HDF error")], []

        def write():
            if faults:
                raise faults.pop()
            done.append(True)

        class Writer(Joiner):
            def handle(self, message):
                yield Effect("file", write)

        send(bus, 1)
        drain(bus, tmp_path, Writer)
        assert done and not list(history(bus, "rejected"))
