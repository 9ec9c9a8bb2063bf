"""The routes that are shaped for the page. They are not part of the API's description."""

from typing import Annotated

from fastapi import APIRouter, Path, Response

from consumers.dashboard import places, replies, timeline
from consumers.dashboard.board import Board, board
from consumers.dashboard.holdings import Holdings
from consumers.dashboard.layers import NotHeld
from consumers.dashboard.parameters import JSON, PNG, Latitude, Longitude, MapTile, Name, Time

Zoom = Annotated[int, Path(ge=0, le=places.DEEPEST_PLAIN_ZOOM)]
Index = Annotated[int, Path(ge=0, lt=2 ** (places.DEEPEST_PLAIN_ZOOM + 1))]


def routers(held: Holdings) -> list[APIRouter]:
    return [_views(held), _base_map(), _plain_base_map()]


def _views(held: Holdings) -> APIRouter:
    routes = APIRouter(prefix="/page", include_in_schema=False)

    @routes.get("/menu")
    def menu() -> list[timeline.Choice]:
        return timeline.menu(held.layers, first=held.basins.product())

    @routes.get("/timeline")
    def steps(product: str, variable: Name = None) -> timeline.Timeline:
        return timeline.timeline(held.layers, product, variable)

    @routes.get("/series")
    def series(
        lat: Latitude, lon: Longitude, product: str, variable: Name = None
    ) -> replies.Series:
        along = timeline.frames_along(held.layers, product, variable)
        return held.layers.series([frame for _, frame in along], lat, lon)

    @routes.get("/catalogue")
    def catalogue() -> Response:
        return Response(held.basins.outlines.catalogue().index, media_type=JSON)

    @routes.get("/outlines/{z}/{x}/{y}")
    def outlines(tile: MapTile) -> Response:
        return Response(held.basins.outlines.catalogue().tile(tile), media_type=JSON)

    @routes.get("/board")
    def basins(moment: Time = None) -> Board:
        return board(held.basins, held.alerts, held.outlooks, moment)

    return routes


def _base_map() -> APIRouter:
    routes = APIRouter(prefix="/page", include_in_schema=False)

    @routes.get("/land/{z}/{x}/{y}")
    def land(tile: MapTile) -> Response:
        return Response(places.land(tile), media_type=PNG)

    @routes.get("/lines/{z}/{x}/{y}")
    def lines(tile: MapTile) -> Response:
        return Response(places.lines(tile), media_type=JSON)

    @routes.get("/towns")
    def towns() -> Response:
        return Response(places.towns(), media_type=JSON)

    return routes


def _plain_base_map() -> APIRouter:
    """For pages that show `map.png`."""
    routes = APIRouter(include_in_schema=False)

    def check(zoom: int, column: int, row: int) -> tuple[int, int, int]:
        if column >= 2 ** (zoom + 1) or row >= 2**zoom:
            raise NotHeld("That tile is off the globe.")
        return zoom, column, row

    @routes.get("/land/{zoom}/{column}/{row}")
    def land(zoom: Zoom, column: Index, row: Index) -> Response:
        return Response(places.plain_land(*check(zoom, column, row)), media_type=PNG)

    @routes.get("/coast/{zoom}/{column}/{row}")
    def coast(zoom: Zoom, column: Index, row: Index) -> Response:
        return Response(places.plain_coast(*check(zoom, column, row)), media_type=JSON)

    return routes
