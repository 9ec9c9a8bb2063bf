"""What a process tells its operator: structured logs, metrics and health."""

import json
import logging
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, Gauge, generate_latest

from amagumo.operations.tail import printable
from amagumo.settings.monitoring import MonitoringSettings
from amagumo.settings.secrets import masked
from streamer.errors import os_errors

Problems = Callable[[], dict[str, str]]

HEALTHY = Gauge("amagumo_healthy", "1 while every part of this process makes progress")

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
# These log whole addresses, headers or settings at their lower levels.
_TALKATIVE = ("httpx", "httpcore", "numba", "matplotlib", "PIL", "h5py", "asyncio")
_REPEAT_SECONDS = 30


class _LogLines(logging.Handler):
    """One line for each record, with whatever was passed as `extra` as fields of its own."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json
        self._said: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        """While the broker is down, each Kafka client says so many times a second."""
        if record.name.partition(".")[0] != "kafka":
            return True
        place = record.pathname, record.lineno
        if 0 <= record.created - self._said.get(place, 0) < _REPEAT_SECONDS:
            return False
        self._said[place] = record.created
        return True

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except Exception:
            self.handleError(record)

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC)
        level, event = record.levelname.lower(), masked(record.getMessage())
        fields = {
            name: value if isinstance(value, int | float) else masked(str(value))
            for name, value in vars(record).items()
            if name not in _STANDARD_FIELDS
        }
        trace = ""
        if record.exc_info and record.exc_info[0]:
            trace = masked(logging.Formatter().formatException(record.exc_info))
        if self._as_json:
            time = moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
            head = {"time": time, "level": level, "logger": record.name, "event": event}
            return json.dumps(head | fields | ({"trace": trace} if trace else {}))
        pairs = "".join(f" {name}={value}" for name, value in fields.items())
        return f"{moment:%H:%M:%S} {level:<7} {printable(event + pairs)}\n{trace}".rstrip()


class _Printable(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(record.message)

    def format(self, record: logging.LogRecord) -> str:
        """A traceback keeps its lines."""
        return "\n".join(map(printable, super().format(record).split("\n")))


def log_errors_only() -> None:
    """The summary tells of rejections, so their warnings would say it twice."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Printable())
    logging.basicConfig(level=logging.ERROR, handlers=[handler])
    for module in ("basins", "features", "naming", "thresholds"):  # it does not tell of these
        logging.getLogger(f"consumers.floods.{module}").setLevel(logging.WARNING)
    logging.getLogger("kafka").setLevel(logging.CRITICAL)


def configure_logging(settings: MonitoringSettings) -> None:
    """Send every logger's records to standard error. Calling it again replaces the first."""
    chosen = settings.log_format
    root = logging.getLogger()
    root.handlers = [handler for handler in root.handlers if not isinstance(handler, _LogLines)]
    root.addHandler(_LogLines(chosen == "json" or (chosen == "auto" and not sys.stderr.isatty())))
    root.setLevel(settings.log_level.upper())
    for name in _TALKATIVE:
        logging.getLogger(name).setLevel(logging.WARNING)
    logging.captureWarnings(True)


class _Server(ThreadingHTTPServer):
    def __init__(self, host: str, port: int, problems: Problems) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.problems = problems
        super().__init__((host, port), _Request)

    def handle_error(self, *_: object) -> None:
        logging.getLogger(__name__).debug("a request for metrics failed", exc_info=True)


class _Request(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10  # s; a client that says nothing does not keep its thread

    def do_GET(self) -> None:
        problems = {name: masked(cause) for name, cause in self.server.problems().items()}
        match self.path.partition("?")[0]:
            case "/metrics":
                HEALTHY.set(not problems)
                self._answer(HTTPStatus.OK, CONTENT_TYPE_LATEST, generate_latest())
            case "/health":
                status = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
                report = json.dumps({"healthy": not problems, "problems": problems})
                self._answer(status, "application/json", f"{report}\n".encode())
            case _:
                self._answer(HTTPStatus.NOT_FOUND, "text/plain", b"Try /metrics or /health.\n")

    def _answer(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        """A scrape is no event."""


@contextmanager
def serving(settings: MonitoringSettings, problems: Problems) -> Iterator[None]:
    """Serve /metrics and /health, if a port is set. Health fails while there are `problems`."""
    if settings.port is None:
        yield
        return
    advice = "Give each process its own monitoring.port."
    with os_errors(f"{settings.host}:{settings.port}", "metrics cannot be served there", advice):
        server = _Server(settings.host, settings.port, problems)
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
