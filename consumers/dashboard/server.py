"""The HTTP server, on a thread beside the consumers."""

import gc
import secrets
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import quote

import uvicorn

from consumers.dashboard.api import create_app, is_loopback
from consumers.dashboard.holdings import Holdings
from consumers.dashboard.settings import DashboardSettings
from consumers.runtime import Site
from streamer.errors import InputError

LAST_REQUESTS_S = 2  # how long they may take at shutdown


@contextmanager
def serving(held: Holdings, settings: DashboardSettings, site: Site) -> Iterator[str]:
    """Gives the page's address, and prints it. A token that was made up is part of it."""
    with held.cache.opened(), _listen(settings) as listener:
        host, port = listener.getsockname()[:2]
        token = settings.token.get_secret_value() if settings.token else None
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        address = f"http://[{shown}]:{port}/" if ":" in shown else f"http://{shown}:{port}/"
        if token is None and not is_loopback(host):
            token = secrets.token_urlsafe(24)
            address += f"#token={quote(token)}"
        config = uvicorn.Config(
            create_app(held, site, token),
            log_config=None,
            log_level="error",
            access_log=False,
            lifespan="off",
            ws="none",
            server_header=False,
            timeout_graceful_shutdown=LAST_REQUESTS_S,
        )
        config.load()
        gc.freeze()  # a full collection over the libraries' objects stalls a request for 0.1 s
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        print(f"Dashboard: {address}", file=sys.stderr, flush=True)
        try:
            yield address
        finally:
            server.should_exit = True
            thread.join(2 * LAST_REQUESTS_S)
            gc.unfreeze()


def _listen(settings: DashboardSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise InputError(
            f"{settings.host}:{settings.port}",
            f"the dashboard cannot listen there ({cause}). Set dashboard.port or dashboard.host.",
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener
