"""The names, variables and attributes of the rain products."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import numpy as np
from numpy.typing import NDArray

from consumers.kernels import buffers
from consumers.kernels.threads import Field, kernel, over_rows
from consumers.maps.product import NOW, ProductMap, Variable
from consumers.rain.science.filter import SENSORS, Quality, RainHour
from streamer.clock import HOUR
from streamer.earth.grid import Grid

Attributes = dict[str, str | int | float]

RAIN_NOW = f"rain{NOW}"
_LIQUID = "probability_of_liquid_precipitation"
_RATE = "lwe_precipitation_rate"
_RECENT_HOURS = 12  # a map with no overpass this recent is flagged
_NAN = np.uint32(0x7FC00000)  # one pattern of bits, so that equal maps are equal

_ANCILLARY = {
    "overpass_age": Variable("h", "time from the last overpass to the end of the hour"),
    "overpass_sensor": Variable("1", "sensor of the last overpass", flags=dict(enumerate(SENSORS))),
    "quality_flag": Variable(
        "1", "quality", flags={bit.value: str(bit.name).lower() for bit in Quality}, masks=True
    ),
}


@dataclass(frozen=True)
class _Precision:
    """What is kept of a value. The rest is far below its error, and would not compress."""

    digits: int  # binary, after the first
    step: float  # a power of two that every value is a multiple of
    least: float = 0

    def __call__(self, values: Field) -> Field:
        values = np.ascontiguousarray(values, np.float32)
        rounded = buffers.empty(values.shape)
        flat = values.reshape(-1), rounded.reshape(-1).view(np.uint32)
        limits = np.float32(self.step), np.float32(self.least), 23 - self.digits
        over_rows(_round, values.size, values.size, *flat, *limits)
        return rounded


@kernel
def _round(
    first: int,
    last: int,
    values: Field,
    out: NDArray[np.uint32],
    step: np.float32,
    least: np.float32,
    dropped: int,
) -> None:
    values, out, per_step = values[first:last], out[first:last], np.float32(1) / step
    half, kept = np.uint32(1 << (dropped - 1)), np.uint32(0x7FFFFFFF >> dropped << dropped)
    for x in range(len(out)):
        value = values[x]
        bits = np.float32(np.rint(max(value, least) * per_step) * step).view(np.uint32)
        out[x] = np.uint32(bits + half) & kept if value == value else _NAN


_OBSERVED = _Precision(10, 2**-8), _Precision(6, 2**-8, least=2**-8)  # rain, and its error
_FORECAST = _Precision(6, 2**-6), _Precision(4, 2**-6, least=2**-6)
_AGE = _Precision(10, 2**-6)
_CHANCE = _Precision(10, 2**-5)


@dataclass(frozen=True)
class MapMaker:
    """Makes the maps of one filter."""

    grid: Grid
    method: str  # "MVK", with the Kalman update, or "MV", by motion alone
    sounders: bool
    suffix: str  # of product and variable names; empty for the main filter
    attributes: Attributes
    lacking: tuple[str, ...] = ()

    def annotated(self, attributes: Attributes, lacking: tuple[str, ...]) -> Self:
        return replace(self, attributes={**self.attributes, **attributes}, lacking=lacking)

    def forward(self, hour: RainHour, liquid: Field | None = None) -> ProductMap:
        made = self._hourly("", "forward", hour, hour.rain, hour.error)
        if liquid is not None:
            made.fields[_LIQUID] = _CHANCE(liquid)
            made.variables[_LIQUID] = Variable("1", "chance that any precipitation is liquid")
        return made

    def smoothed(self, hour: RainHour, rain: Field, error: Field) -> ProductMap:
        return self._hourly("_smoothed", "forward and backward", hour, rain, error)

    def nowcast(self, start: datetime, rain: Field, error: Field) -> ProductMap:
        fields, variables = self._rain("_nowcast", "nowcast", rain, error)
        product, end = f"rain{self.suffix}_nowcast", start + len(rain) * HOUR
        attributes = self._attributes("nowcast")
        return ProductMap(
            product, start, end, self.grid, fields, variables, attributes, self.lacking
        )

    def now(self, start: datetime, end: datetime, rain: Field) -> ProductMap:
        name, meaning = f"precipitation{NOW}", "mean rain rate since the frame before"
        return ProductMap(
            product=RAIN_NOW,
            start=start,
            end=end,
            grid=self.grid,
            fields={name: _OBSERVED[0](rain)},
            variables={name: Variable("mm/h", meaning, _RATE, "time: mean")},
            attributes=self._attributes("at each frame"),
            degraded=self.lacking,
            final=True,
        )

    def _hourly(
        self, kind: str, description: str, hour: RainHour, rain: Field, error: Field
    ) -> ProductMap:
        fields, variables = self._rain(kind, description, rain, error)
        ancillary = _AGE(hour.age), hour.sensor, hour.quality
        aged = () if (hour.age <= _RECENT_HOURS).any() else ("no recent microwave overpass",)
        method = self.method + ("" if kind else "_RT")
        return ProductMap(
            product=f"rain{self.suffix}{kind}",
            start=hour.start,
            end=hour.start + HOUR,
            grid=self.grid,
            fields=fields | dict(zip(_ANCILLARY, ancillary, strict=True)),
            variables=variables | _ANCILLARY,
            attributes=self._attributes(description) | {"method": method},
            degraded=self.lacking + aged,
        )

    def _rain(
        self, kind: str, description: str, rain: Field, error: Field
    ) -> tuple[dict[str, np.ndarray], dict[str, Variable]]:
        name = f"precipitation{self.suffix}{kind}"
        round_rain, round_error = _FORECAST if rain.ndim == 3 else _OBSERVED
        fields = {name: round_rain(rain), f"{name}_error": round_error(error)}
        return fields, {
            name: Variable("mm/h", f"hourly mean rain rate, {description}", _RATE, "time: mean"),
            f"{name}_error": Variable(
                "mm/h", "standard deviation of the rain rate's error", f"{_RATE} standard_error"
            ),
        }

    def _attributes(self, description: str) -> Attributes:
        method = "Kalman-morphed" if self.method == "MVK" else "Motion-only morphed"
        sounders = "with" if self.sounders else "without"
        return {"title": f"{method} rain, {description}", "sounders": sounders, **self.attributes}
