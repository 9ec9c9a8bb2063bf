"""A variable of a product as the API shows it: its legend, its pictures, and a point's values."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np

from consumers.dashboard import colours, infrared
from consumers.dashboard.infrared import Infrared
from consumers.dashboard.maps import Frame, Maps, Piece
from consumers.dashboard.pictures import Raster
from consumers.dashboard.replies import (
    FrameFacts,
    Layer,
    Legend,
    Product,
    Reading,
    Sample,
    Series,
    VariableFacts,
)
from streamer.bus.messages.products import ProductComplete, Variable
from streamer.clock import HOUR

CELLS_KEPT = 100_000_000  # of rasters, at a byte each
_FAMILIES = ("rain", "gauges", "chances", "imager", "sst", "microwave", "totals")  # as listed


class NotHeld(LookupError):
    """What was asked for is not here. The text says what is."""


class Layers:
    def __init__(
        self, maps: Maps, clouds: Infrared, horizon: timedelta, version: Callable[[], str]
    ) -> None:
        """`version` changes whenever the maps do."""
        self._maps, self._clouds, self._horizon = maps, clouds, horizon
        self._version, self._recent_frames = version, lru_cache(maxsize=32)(self._read_frames)
        self._legends: dict[tuple[str, str], tuple[str, Legend]] = {}
        self._rasters: OrderedDict[tuple[object, ...], Raster] = OrderedDict()
        self._drawing = threading.Lock()  # the tiles of one map are asked for together

    def products(self) -> list[Product]:
        """Rain comes first."""
        return [
            Product(**vars(header) | {"variables": [facts(*v) for v in header.variables.items()]})
            for header in sorted(self._maps.newest().values(), key=_place)
        ]

    def variables(self) -> dict[str, dict[str, Variable]]:
        """Of each product in turn, and of the infrared picture."""
        found = {h.product: h.variables for h in sorted(self._maps.newest().values(), key=_place)}
        if self._clouds.frames():
            found[infrared.PRODUCT] = {infrared.FIELD: infrared.VARIABLE}
        return found

    def frames(self, product: str, variable: str | None) -> list[Frame]:
        """Never empty."""
        return self._recent_frames(product, variable, self._version())

    def _read_frames(self, product: str, variable: str | None, version: str) -> list[Frame]:
        if product == infrared.PRODUCT and variable in (None, infrared.FIELD):
            frames = self._clouds.frames()
        else:
            main = next(iter(self.variables().get(product, ())), "") if not variable else ""
            frames = self._maps.frames(product, variable or main)
        if frames:
            return frames
        held = self.variables()
        if product in held:
            raise NotHeld(f"No such variable. {product} has: {', '.join(held[product])}.")
        raise NotHeld(f"No such product. There are: {', '.join(held) or 'none yet'}.")

    def layer(self, product: str, variable: str | None) -> Layer:
        frames = self.frames(product, variable)
        return Layer(
            **facts(frames[-1].field, frames[-1].variable).model_dump(),
            product=product,
            legend=self.legend(frames),
            frames=[self.frame_facts(frame) for frame in frames],
        )

    def frame_facts(self, frame: Frame) -> FrameFacts:
        box, headers = frame.grid.bounds, frame.headers
        is_forecast = frame.step is not None
        # Gauges have a horizon of their own. The hour after the stream's is for the last rerun.
        revisable = [
            header.end + (header.keep if header.family == "gauges" else self._horizon + HOUR)
            for header in headers
            if header.keep and not is_forecast
        ]
        return FrameFacts(
            start=frame.start,
            end=frame.end,
            revision=max((header.revision for header in headers), default=0),
            version=frame.version,
            degraded=tuple(sorted({lack for header in headers for lack in header.degraded})),
            bounds=(box.west, box.south, box.east, box.north),
            issued=max((header.issued for header in headers), default=None),
            forecast_from=headers[0].start if is_forecast else None,
            provisional_until=max(revisable, default=None),
        )

    def raster(self, product: str, variable: str | None, time: datetime | None) -> Raster:
        frames = self.frames(product, variable)
        frame, legend = _at(frames, time), self.legend(frames)
        key = product, frame.field, frame.start, frame.version, frame.grid, *legend.edges
        with self._drawing:
            if key not in self._rasters:
                self._rasters[key] = Raster(frame, self._shown_pieces(frame), legend)
            self._rasters.move_to_end(key)
            while sum(each.cells for each in [*self._rasters.values()][:-1]) > CELLS_KEPT:
                self._rasters.popitem(last=False)
            return self._rasters[key]

    def series(self, frames: Sequence[Frame], lat: float, lon: float) -> Series:
        first = frames[0]
        samples = [Sample(start=f.start, end=f.end, value=self._value(f, lat, lon)) for f in frames]
        named = facts(first.field, first.variable).model_dump()
        return Series(**named, product=first.product, lat=lat, lon=lon, samples=samples)

    def frame(self, product: str, variable: str | None, time: datetime | None) -> Frame:
        return _at(self.frames(product, variable), time)

    def cell(self, frame: Frame, lat: float, lon: float) -> list[Reading]:
        """Every variable of the frame's map."""
        variables = frame.headers[0].variables if frame.headers else {frame.field: frame.variable}
        values = [self._value(frame.beside(name), lat, lon) for name in variables]
        readings = []
        for (name, variable), value in zip(variables.items(), values, strict=True):
            if variable.flags and value == 0 and values[0] is None:
                value = None
            meanings = _meanings(variable, int(value or 0)) if variable.flags else None
            named = facts(name, variable).model_dump()
            readings.append(Reading(**named, value=value, meanings=meanings))
        return readings

    def legend(self, frames: list[Frame]) -> Legend:
        """It holds for all the frames, and is made again when a newer one comes."""
        last = frames[-1]
        key, version = (last.product, last.field), f"{last.start} {last.version}"
        if self._legends.get(key, ("",))[0] != version:
            some = frames[:: -max(len(frames) // 3, 1)]

            def sample() -> np.ndarray:
                return np.concatenate([x.ravel()[::7] for f in some for _, x in self._pieces(f)])

            self._legends[key] = version, colours.legend_of(last.field, last.variable, sample)
        return self._legends[key][1]

    def _shown_pieces(self, frame: Frame) -> Iterator[Piece]:
        """A flag cannot be NaN. Where none is set and its map has no value, there is no data."""
        if not frame.variable.flags:
            yield from self._pieces(frame)
            return
        main = dict(self._pieces(frame.beside(next(iter(frame.headers[0].variables)))))
        for grid, flags in self._pieces(frame):
            yield grid, np.where((flags == 0) & np.isnan(main.get(grid, 0)), np.nan, flags)

    def _pieces(self, frame: Frame) -> Iterator[Piece]:
        return (self._maps if frame.headers else self._clouds).pieces(frame)

    def _value(self, frame: Frame, lat: float, lon: float) -> float | None:
        return (self._maps if frame.headers else self._clouds).value(frame, lat, lon)


def _place(header: ProductComplete) -> tuple[int, str]:
    return (*_FAMILIES, header.family).index(header.family), header.product


def _meanings(variable: Variable, value: int) -> list[str]:
    flags = variable.flags.items()
    return [text for flag, text in flags if (flag & value if variable.masks else flag == value)]


def facts(name: str, variable: Variable) -> VariableFacts:
    return VariableFacts(name=name, long_name=variable.long_name, units=variable.units)


def _at(frames: list[Frame], time: datetime | None) -> Frame:
    for frame in reversed(frames):
        if time is None or frame.start <= time < frame.end:
            return frame
    first, last = frames[0].start, frames[-1].end
    raise NotHeld(f"No map holds that time. They span {first:%F %R} to {last:%F %R} UTC.")
