"""What Kafka and the embedded log must both do."""

import os
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from streamer import limits
from streamer.bus.connect import open_bus
from streamer.bus.settings import BusSettings
from streamer.bus.transport import Lane, Outgoing, Progress, read_through
from streamer.errors import BusError, FencedError, InputError

SCANS = Lane("scans", 0), Lane("scans", 1)


def values(bus, lane):
    return [record.value for record in read_through(bus, bus.extents([lane]))]


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_records_and_progress_commit_together_and_outlast_the_connection(bus, tmp_path):
    largest = os.urandom(limits.MESSAGE_BYTES)
    assert bus.committed("group", SCANS[0]) is None
    with closing(bus.writer("one")) as writer:
        writer.commit([Outgoing(SCANS[0], b"a"), Outgoing(SCANS[1], largest)])
        writer.commit([Outgoing(SCANS[0], b"b")], Progress("group", {SCANS[0]: 7}, "mark"))
    with closing(open_bus(bus.settings, tmp_path / "state", create=False)) as again:
        assert values(again, SCANS[0]) == [b"a", b"b"]
        assert values(again, SCANS[1]) == [largest]
        assert again.committed("group", SCANS[0]) == (7, "mark")


def test_records_of_any_size_may_follow_one_another(bus):
    sizes = [50_000] * 40 + [limits.MESSAGE_BYTES - 100, 10, limits.MESSAGE_BYTES] + [10] * 2500
    sent = [os.urandom(size) for size in sizes]
    with closing(bus.writer("one")) as writer:
        writer.commit([Outgoing(SCANS[0], value) for value in sent])
    assert values(bus, SCANS[0]) == sent


def test_a_newer_writer_fences_off_the_older(bus):
    with closing(bus.writer("owner")) as old:
        old.commit([Outgoing(SCANS[0], b"first")])
        with closing(bus.writer("owner")) as new:
            with pytest.raises(FencedError):
                old.commit([Outgoing(SCANS[0], b"stale")], Progress("g", {SCANS[0]: 1}, "stale"))
            new.commit([Outgoing(SCANS[0], b"second")])
    assert values(bus, SCANS[0]) == [b"first", b"second"]
    assert bus.committed("g", SCANS[0]) is None


def test_a_reader_resumes_at_a_position_and_leaves_a_skipped_lane_alone(bus):
    with closing(bus.writer("one")) as writer:
        writer.commit([Outgoing(lane, bytes([n])) for lane in SCANS for n in range(3)])
    got = []
    with closing(bus.reader({SCANS[0]: 1, SCANS[1]: 0})) as reader:
        eventually(lambda: got.extend(reader.poll(0.1, skip=[SCANS[1]])) or len(got) >= 2)
        assert [(r.lane, r.value) for r in got] == [(SCANS[0], b"\1"), (SCANS[0], b"\2")]
        eventually(lambda: got.extend(reader.poll(0.1)) or len(got) >= 5)
        eventually(lambda: not reader.poll(0.1) and reader.lag() == 0)
    assert [r.value for r in got[2:]] == [b"\0", b"\1", b"\2"]


def test_members_share_the_partitions_and_can_commit(bus):
    with closing(bus.join("group", "scans")) as first:
        with closing(bus.join("group", "scans")) as second:
            eventually(
                lambda: {first.partitions(), second.partitions()} == {*map(frozenset, ({0}, {1}))}
            )
            with closing(bus.writer("task")) as writer:
                writer.commit([], Progress("group", {SCANS[1]: 3}, "9"))
            assert bus.committed("group", SCANS[1]) == (3, "9")
        eventually(lambda: first.partitions() == {0, 1})


def test_a_reader_does_not_create_what_is_missing(bus_settings, tmp_path):
    with pytest.raises(InputError, match="there is no"):
        open_bus(bus_settings, tmp_path, create=False)


def test_the_embedded_log_drops_what_is_past_retention_and_says_so(tmp_path):
    start = datetime(2024, 1, 1, tzinfo=UTC)
    with closing(open_bus(BusSettings(retention_hours={"scans": 10}), tmp_path)) as bus:
        writer = bus.writer("one")
        for hours in (0, 6, 12):
            bus.expire(start + timedelta(hours=hours))
            writer.commit([Outgoing(SCANS[0], bytes([hours]))])
        assert values(bus, SCANS[0]) == [bytes([6]), bytes([12])]
        with pytest.raises(BusError, match="expired"):
            bus.reader({SCANS[0]: 0}).poll()


def test_processes_that_trim_at_different_ticks_age_the_embedded_log_once(tmp_path):
    start = datetime(2024, 1, 1, tzinfo=UTC)
    with closing(open_bus(BusSettings(retention_hours={"scans": 10}), tmp_path)) as bus:
        bus.writer("one").commit([Outgoing(SCANS[0], b"kept")])
        for hours in (0, 6, 0, 6):
            bus.expire(start + timedelta(hours=hours))
        assert values(bus, SCANS[0]) == [b"kept"]


def test_an_embedded_log_from_a_later_release_is_refused(tmp_path):
    open_bus(BusSettings(), tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "log.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match=r"log\.sqlite.*format 99"):
        open_bus(BusSettings(), tmp_path)
