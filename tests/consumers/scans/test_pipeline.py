from functools import partial
from threading import Event

import pytest

from consumers.scans import pipeline


@pytest.fixture
def jobs(monkeypatch):
    monkeypatch.setattr("streamer.cores.threads", lambda: 2)
    return pipeline.Pipeline(most_bytes=20)


def test_turns_and_results_keep_their_order_when_a_later_job_is_quicker(jobs):
    second_is_waiting, turns = Event(), []

    def first(turn):
        assert second_is_waiting.wait(60)
        with turn:
            turns.append("first")
        return [1], list

    def second(turn):
        second_is_waiting.set()
        with turn:
            turns.append("second")
        return [2], list

    results = [*jobs.submit("a", 0, first), *jobs.submit("b", 0, second), *jobs.drain()]
    assert (results, turns) == ([1, 2], ["first", "second"])


def test_jobs_of_one_key_never_run_together_and_an_unused_turn_holds_up_no_other(jobs):
    def second(turn):
        with turn:
            return [2], list

    assert list(jobs.submit("a", 0, lambda turn: ([1], lambda: [1.5]))) == []
    assert list(jobs.submit("a", 0, second)) == [1, 1.5]
    assert list(jobs.drain()) == [2]


@pytest.mark.parametrize("threads", [1, 2, 8])
@pytest.mark.parametrize(
    ("nbytes", "urgent", "put_off"), [(10, "ABCaDb", "cd"), (99, "ABaCbDc", "d")]
)
def test_the_newest_remainders_wait_whatever_the_threads(
    jobs, monkeypatch, threads, nbytes, urgent, put_off
):
    monkeypatch.setattr("streamer.cores.threads", lambda: threads)
    results, done = [], []

    def job(name, turn):
        return [name.upper()], lambda: done.append(name) or [name]

    for name in "abcd":
        results += jobs.submit(name, nbytes, partial(job, name))
    assert "".join([*results, *jobs.urgent()]) == urgent
    assert not set(done) & set(put_off)
    assert "".join(jobs.drain()) == put_off
