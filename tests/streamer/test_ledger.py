from contextlib import closing
from datetime import timedelta

from streamer.bus.connect import open_bus
from streamer.bus.messages.stream import Receipt
from streamer.bus.settings import BusSettings
from streamer.clock import EPOCH
from streamer.ledger import Ledger


def test_memory_stops_growing_after_thirty_days_of_the_wall_clock(tmp_path):
    """Simulated days pass in seconds, so the endurance tests never get this far."""
    with closing(open_bus(BusSettings(), tmp_path)) as bus, closing(Ledger(bus)) as ledger:
        for day in range(90):
            name, received = str(day), EPOCH + timedelta(days=day)
            ledger.remember(
                Receipt(name=name, key=name, source="files", path="", received=received)
            )
        assert [day for day in range(90) if ledger.seen(str(day))] == list(range(59, 90))
