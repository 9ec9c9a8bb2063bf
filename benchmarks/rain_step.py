"""One global step of the rain filter, beside pysteps and OpenCV."""

import contextlib
import io
from collections.abc import Callable

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from amagumo.fitting.rain.cases import Case, Orbits
from amagumo.fitting.rain.folders import read_case
from benchmarks.merged import SHARED
from benchmarks.table import Row, median_seconds
from consumers.kernels.threads import Field
from consumers.rain.science.advection import advect
from consumers.rain.science.filter import RainFilter
from consumers.rain.science.motion import WARMEST, cloud_motion
from consumers.rain.science.scales import Mesh, enlarge
from streamer.allocator import reuse_memory
from streamer.clock import HALF_HOUR
from streamer.earth.grid import GSMAP_BOUNDS, Grid

GRID = Grid.covering(GSMAP_BOUNDS, 0.1)
MESH = Mesh(GRID.shape, GRID.step, GRID.periodic)
FIRST, COUNT = 30, 6  # half hours of the case: an afternoon with storms
ORBITS = Orbits(every=1, spacing=300, width=100, slant=0.3)  # a third of the globe in each step
NOISE = 1.0  # K, added to the frame of known motion


def global_case() -> Case:
    """West Africa, mirrored over the globe, with a gap in the imagery."""
    case = read_case(SHARED / "data/rain/west-africa-2016")

    def mirrored(field: Field) -> Field:
        more = [(0, whole - part) for whole, part in zip(GRID.shape, field.shape, strict=True)]
        return np.pad(field, more, "symmetric")

    frames = [mirrored(frame.window) for frame in case.frames[FIRST : FIRST + COUNT + 1]]
    for frame in frames:
        frame[:20, 100:400] = np.nan
    rain = np.stack([mirrored(field) for field in case.rain[FIRST : FIRST + COUNT]])
    return Case("globe", GRID, case.start, frames, rain)


def our_shift(earlier: Field, later: Field) -> Field:
    """Cells north and east in half an hour."""
    velocity = cloud_motion(earlier, later, 0.5, MESH)[0]
    return np.stack([enlarge(part / 2, MESH.node_spacing, MESH) for part in velocity])


def opencv_flow(earlier: Field, later: Field, preset: int) -> Field:
    """From each cell of the later frame back to the earlier: [row, column, east or north]."""
    images = [cv2.convertScaleAbs(frame, alpha=2, beta=-360) for frame in (later, earlier)]
    return cv2.DISOpticalFlow_create(preset).calc(*images, None)


def vector_errors(frame: Field, preset: int) -> tuple[float, float]:
    """Our mean error and OpenCV's under cloud, in cells, on jets and waves of up to 30 m/s."""
    row, column = np.indices(GRID.shape, np.float32)
    north = 1.5 * np.sin(column * (2 * np.pi / 300)) * np.cos(row * (2 * np.pi / 400))
    east = 1 + 3 * np.sin(row * (2 * np.pi / 300)) + np.cos(column * (2 * np.pi / 450))
    later = map_coordinates(frame, [row - north, column - east], order=3, mode="grid-wrap")
    later += NOISE * np.random.default_rng(0).standard_normal(GRID.shape, np.float32)
    theirs = -opencv_flow(frame, later, preset)[..., ::-1].transpose(2, 0, 1)
    cloudy = later < WARMEST - 10
    ours, peer = (
        float(np.hypot(shift[0] - north, shift[1] - east)[cloudy].mean())
        for shift in (our_shift(frame, later), theirs)
    )
    return ours, peer


def pysteps_step(earlier: Field, later: Field, rain: Field) -> Callable[[], object]:
    with contextlib.redirect_stdout(io.StringIO()):  # it announces its settings file
        from pysteps.extrapolation.semilagrangian import extrapolate
        from pysteps.motion.lucaskanade import dense_lucaskanade

    coldness = np.maximum(WARMEST - np.stack([earlier, later]), 0)
    return lambda: extrapolate(rain, dense_lucaskanade(coldness), 1)


def step_row(case: Case, earlier: Field, later: Field) -> Row:
    rain_filter = RainFilter(GRID)
    state = rain_filter.step(rain_filter.start(case.start), case.start, case.frames[0], [])
    for end in range(1, COUNT):
        swaths = ORBITS.swaths(case, end - 1)
        state = rain_filter.step(state, case.start + end * HALF_HOUR, case.frames[end], swaths)
    swaths, time = ORBITS.swaths(case, COUNT - 1), case.start + COUNT * HALF_HOUR
    ours = median_seconds(lambda: rain_filter.step(state, time, case.frames[-1], swaths))
    peer = median_seconds(pysteps_step(earlier, later, case.rain[-1]), repeats=3)
    return Row(
        "One global step, 3600×1200: motion, advection, the Kalman update and overpasses",
        f"{ours:.2f} s",
        f"pysteps Lucas–Kanade and semi-Lagrangian {peer:.1f} s",
        f"{peer / ours:.0f}× faster",
    )


def motion_row(
    earlier: Field, later: Field, rain: Field, preset: int = cv2.DISOPTICAL_FLOW_PRESET_FAST
) -> Row:
    cells = np.indices(GRID.shape, np.float32)[::-1].transpose(1, 2, 0).copy()

    def opencv() -> Field:
        return cv2.remap(rain, cells + opencv_flow(earlier, later, preset), None, cv2.INTER_LINEAR)

    ours = median_seconds(
        lambda: advect(rain, cloud_motion(earlier, later, 0.5, MESH)[0], 0.5, MESH), 9
    )
    peer = median_seconds(opencv, 9)
    our_error, peer_error = vector_errors(earlier, preset)
    return Row(
        "Motion and advection alone; error on known motion",
        f"{ours:.3f} s; {our_error:.2f} cells",
        f"OpenCV DIS (fast) and remap {peer:.3f} s; {peer_error:.2f} cells",
        f"{peer / ours:.1f}× faster",
    )


def rows() -> list[Row]:
    reuse_memory()  # as every service does; the peers gain from it too
    case = global_case()
    earlier, later = (np.nan_to_num(frame, nan=WARMEST) for frame in case.frames[-2:])
    return [step_row(case, earlier, later), motion_row(earlier, later, case.rain[-1])]
