"""What only the embedded log does."""

import os
from contextlib import closing

from streamer import limits
from streamer.bus.connect import open_bus
from streamer.bus.settings import BusSettings
from streamer.bus.transport import Lane, Outgoing, read_through

SCANS = Lane("scans", 0)


def test_large_commits_are_kept_whole_and_do_not_pile_up_beside_the_embedded_log(tmp_path):
    records = [Outgoing(SCANS, os.urandom(limits.MESSAGE_BYTES))] * 20
    with closing(open_bus(BusSettings(), tmp_path)) as bus, closing(bus.writer("one")) as writer:
        for _ in range(4):
            writer.commit(records)
        (ahead,) = tmp_path.rglob("*-wal")
        assert ahead.stat().st_size < 30 * limits.MESSAGE_BYTES
        history = read_through(bus, bus.extents([SCANS]))
        assert [each.value for each in history] == [record.value for record in 4 * records]
