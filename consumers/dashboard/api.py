"""The read-only HTTP API, and the page that uses it."""

import hmac
import ipaddress
import mimetypes
from pathlib import Path
from typing import Annotated

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from fastapi.staticfiles import StaticFiles
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from xstatic.pkg import leaflet

from consumers.dashboard import page_routes, routes
from consumers.dashboard.holdings import Holdings
from consumers.dashboard.layers import NotHeld
from consumers.runtime import Site

API_VERSION = "1"

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _caching(path: str) -> str:
    """The page remembers answers itself. Browsers ask for the icon at each change of the link."""
    if path.startswith("/api/"):
        return "no-store"
    return "max-age=86400" if path == "/icon.svg" else "no-cache"


def _with_headers(app: ASGIApp) -> ASGIApp:
    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                caching = {"Cache-Control": _caching(scope["path"])}
                MutableHeaders(scope=message).update(_HEADERS | caching)
            await send(message)

        await app(scope, receive, send_with_headers)

    return answer


def create_app(held: Holdings, site: Site, token: str | None) -> FastAPI:
    app = FastAPI(
        title="Amagumo",
        description=f"Recent maps, basin rain and alerts. {site.wording.disclaimer()}",
        version=API_VERSION,
        docs_url=None,  # both of these load their scripts from the internet
        redoc_url=None,
    )
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.add_middleware(_with_headers)

    @app.exception_handler(NotHeld)
    async def not_held(request: Request, error: NotHeld) -> Response:
        return JSONResponse({"detail": str(error)}, 404)

    async def admit(
        request: Request,
        given: Annotated[
            HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))
        ],
    ) -> None:
        if token is None:
            # Otherwise any web page could read the API, by pointing its own name at loopback.
            if not is_loopback(request.url.hostname or ""):
                raise HTTPException(403, "Use 127.0.0.1 or localhost, or set dashboard.token.")
        elif not (given and hmac.compare_digest(given.credentials.encode(), token.encode())):
            advice = "Send the header Authorization: Bearer TOKEN."
            raise HTTPException(401, advice, {"WWW-Authenticate": "Bearer"})

    @app.get("/healthz", include_in_schema=False)
    async def health() -> str:
        return "ok"

    for router in (*routes.routers(held, site), *page_routes.routers(held)):
        app.include_router(router, prefix="/api", dependencies=[Depends(admit)])
    mimetypes.add_type("text/javascript", ".js")  # some systems' own tables say text/plain
    app.mount("/leaflet", StaticFiles(directory=leaflet.BASE_DIR))
    app.mount("/", StaticFiles(directory=Path(__file__).parent / "page", html=True))
    return app
