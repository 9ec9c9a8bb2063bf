import io
import os
import socket
import uuid
from contextlib import closing, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from streamer.bus.connect import open_bus
from streamer.bus.settings import BusSettings
from tests.support import kafka
from tests.support.loopback import only_loopback
from tests.support.needs import need
from tests.support.standins import DataStore, Noaa, Pps

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
socket.getaddrinfo = only_loopback(socket.getaddrinfo)


NAMED = os.environ.get("AMAGUMO_SHARED")
SHARED = Path(NAMED or Path(__file__).resolve().parents[2] / "shared")
HAS_REAL_DATA = bool(NAMED) or (SHARED / "data").is_dir()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Under CI with the real data, nothing may skip."""
    report = yield
    skipped = report.skipped and not hasattr(report, "wasxfail")
    if skipped and os.environ.get("CI") and HAS_REAL_DATA:
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which a plain clone lacks."""
    if not HAS_REAL_DATA:
        pytest.skip("the real data is not in ../shared or $AMAGUMO_SHARED; see docs/data.md")
    return SHARED


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """HOST:PORT of real Kafka: $AMAGUMO_TEST_BROKER, or one that is started for these tests."""
    if address := os.environ.get("AMAGUMO_TEST_BROKER"):
        yield address
        return
    need(not kafka.unavailable(), kafka.unavailable())
    with kafka.KafkaBroker(tmp_path_factory.mktemp("kafka")) as started:
        yield started.address


@dataclass(frozen=True)
class Finished:
    exit_code: int
    stdout: str
    stderr: str


@pytest.fixture(scope="session")
def cli():
    """Runs the command line in this process alone, where a test's patches reach all of it."""
    from amagumo.cli import main

    def call(*arguments):
        code, out, err = 0, io.StringIO(), io.StringIO()
        with redirect_stdout(out), redirect_stderr(err), pytest.MonkeyPatch.context() as patch:
            patch.setattr("amagumo.operations.pipeline.is_worthwhile", lambda *_: False)
            try:
                main([str(argument) for argument in arguments])
            except SystemExit as exit:
                code = exit.code or 0
        return Finished(code, out.getvalue(), err.getvalue())

    return call


@pytest.fixture(params=["embedded", "kafka"])
def bus_settings(request):
    """Settings for each transport in turn, with topics of this test's own."""
    address = request.getfixturevalue("broker") if request.param == "kafka" else None
    return BusSettings(broker=address, prefix=f"test-{uuid.uuid4().hex[:8]}", partitions=2)


@pytest.fixture
def bus(bus_settings, tmp_path):
    with closing(open_bus(bus_settings, tmp_path / "state")) as opened:
        yield opened


@pytest.fixture
def noaa():
    with Noaa() as server:
        yield server


@pytest.fixture
def store():
    with DataStore() as server:
        yield server


@pytest.fixture
def pps():
    with Pps() as server:
        yield server
