"""Rain on a map with coastlines, for the quick look and for verification plots."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from streamer.atomic import replacing
from streamer.earth import land
from streamer.earth.grid import Grid

INK, FAINT = "#1f2933", "#66727f"

# Darker at every step, so that it reads in grey and to colour-blind eyes.
_RAIN = ("#d5ecc9", "#97d5b9", "#4fb6c4", "#2a88bd", "#2f56a6", "#51308f", "#6a0f63", "#3a0424")
_SEA, _LAND, _UNKNOWN = (247, 250, 253), (240, 236, 227), (128, 134, 141, 110)
_LEVELS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 50, 100, 200, 300, 500, 1000, 2000)
_CLASSES = 9
_WIDE = 0.45  # a map's height over its width
_LAND_PIXELS = 700  # along the longer side


def rain_levels(*fields: np.ndarray) -> Sequence[float]:
    """Round class limits that end near the heaviest rain of these fields."""
    wet = np.concatenate([field[field > 0] for field in fields])
    top = int(np.searchsorted(_LEVELS, np.percentile(wet, 99.9) if wet.size else 10))
    top = min(max(top, _CLASSES), len(_LEVELS) - 1)
    return _LEVELS[top - _CLASSES : top + 1]


def rain_colours(levels: Sequence[float]) -> ScalarMappable:
    """Less than the first level is left clear."""
    colours = LinearSegmentedColormap.from_list("rain", _RAIN, len(levels))
    classes = BoundaryNorm(levels, len(levels), extend="max")
    return ScalarMappable(classes, colours.with_extremes(under="none"))


def coloured(rain: np.ndarray, colours: ScalarMappable) -> np.ndarray:
    """RGBA bytes. NaN is grey."""
    picture: np.ndarray = colours.to_rgba(np.nan_to_num(rain), bytes=True)
    picture[np.isnan(rain)] = _UNKNOWN
    return picture


def two_maps(figure: Figure, grid: Grid) -> Sequence[Axes]:
    """Size a figure for two empty maps: side by side, or one above the other if they are wide."""
    aspect = _aspect(grid)
    stacked = aspect < _WIDE
    height = 2 * (12.2 * aspect + 1.15) + 0.6 if stacked else min(5.8 * aspect, 8) + 1.75
    figure.set_size_inches(13, height)
    figure.set_layout_engine("constrained", h_pad=0.09, w_pad=0.09)
    pair = list(figure.subplots(2, 1) if stacked else figure.subplots(1, 2))
    for axes in pair:
        _draw_map(axes, grid)
    return pair


def _aspect(grid: Grid) -> float:
    """A map's height over its width, true to scale at its middle latitude."""
    middle = math.radians(float(grid.lat.mean()))
    return grid.rows / grid.columns / max(math.cos(middle), 0.3)


def _draw_map(axes: Axes, grid: Grid) -> None:
    """Land, sea, coastlines and a graticule."""
    box = grid.bounds
    scale = _LAND_PIXELS / max(grid.shape)
    lat = np.linspace(box.south, box.north, max(round(grid.rows * scale), 2))
    lon = np.linspace(box.west, box.east, max(round(grid.columns * scale), 2))
    ground = np.array([_SEA, _LAND], np.uint8)[land.is_land(lat[:, None], lon).astype(int)]
    axes.imshow(ground, extent=_extent(grid), origin="lower", interpolation="nearest")
    coasts = LineCollection(land.coastlines(box), colors=INK, linewidths=0.55, zorder=3)
    coasts.set_path_effects([withStroke(linewidth=1.5, foreground="white", alpha=0.55)])
    axes.add_collection(coasts, autolim=False)
    axes.set_aspect(_aspect(grid) * grid.columns / grid.rows)
    for axis, label in ((axes.xaxis, longitude_label), (axes.yaxis, latitude_label)):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 3, 5, 6, 10]))
        axis.set_major_formatter(FuncFormatter(label))
    axes.grid(color=FAINT, alpha=0.25, linewidth=0.5)
    axes.tick_params(colors=FAINT, labelsize=9, length=0)
    axes.spines[:].set_color(FAINT)


def draw_rain(
    axes: Axes, grid: Grid, rain: np.ndarray, levels: Sequence[float], units: str
) -> None:
    """Rain on one of `two_maps`, with its legend."""
    colours = rain_colours(levels)
    picture = coloured(rain, colours)
    axes.imshow(picture, extent=_extent(grid), origin="lower", aspect=axes.get_aspect(), zorder=2)
    slender = 70 if _aspect(grid) < _WIDE else 40
    legend = axes.figure.colorbar(
        colours, ax=axes, location="bottom", ticks=levels, format="%g", aspect=slender, pad=0.02
    )
    legend.set_label(units, color=INK)
    legend.ax.tick_params(colors=INK, labelsize=9, length=0)
    legend.ax.spines[:].set_visible(False)


def save(figure: Figure, path: Path) -> None:
    figure.set_dpi(120)
    if layout := figure.get_layout_engine():  # left to savefig, that would draw everything twice
        layout.execute(figure)
        figure.set_layout_engine(None)
    with replacing(path) as scratch:
        figure.savefig(scratch, format="png", dpi=figure.dpi, pil_kwargs={"compress_level": 3})


def latitude_label(degrees: float, _position: object = None) -> str:
    return f"{round(abs(degrees), 6):g}°{'N' * bool(degrees > 0)}{'S' * bool(degrees < 0)}"


def longitude_label(degrees: float, _position: object = None) -> str:
    east = round((degrees + 180) % 360 - 180, 6)
    return f"{abs(east):g}°{'E' * bool(east > 0)}{'W' * bool(-180 < east < 0)}"


def _extent(grid: Grid) -> tuple[float, float, float, float]:
    box = grid.bounds
    return box.west, box.east, box.south, box.north
