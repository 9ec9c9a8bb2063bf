"""Simulated cloud and overpasses for the rain filter's tests."""

from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.ndimage import fourier_shift, gaussian_filter

from streamer.bus.messages.gridded import RainSwath

START = datetime(2024, 7, 1, tzinfo=UTC)


def at(minutes):
    return START + timedelta(minutes=minutes)


def clouds(shape, north=0.0, east=0.0, size=3.0, seed=0):
    """A periodic field of cloud in K, moved by an exact number of cells."""
    noise = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), size, mode="wrap")
    moved = np.fft.ifft2(fourier_shift(np.fft.fft2(noise / noise.std()), (north, east))).real
    return (250 + 18 * moved).astype(np.float32)


def swath(lat, lon, rain, minutes, *, noise=1.0, footprint=10.0, sensor="GMI", flag=0):
    """Footprints at each `lat` by each `lon`. `minutes` is one time, or one for each scan."""
    lat, lon = np.meshgrid(np.float32(lat), np.float32(lon), indexing="ij")
    rain = np.broadcast_to(rain, lat.shape).astype(np.float32)
    time = START.timestamp() + 60 * np.broadcast_to(minutes, len(lat)).astype(float)
    variance = np.float32(noise) * (0.02 + 0.3 * rain + 0.15 * rain**2)
    flags = np.full(lat.shape, flag, np.uint8)
    return RainSwath("GPM", sensor, False, "1", 0, time, lat, lon, rain, variance, flags, footprint)


def run(rain_filter, frame_at, swaths, hours, every=30, state=None):
    """The last state and each closed hour. `frame_at(minutes)` gives a frame or None."""
    if not state:  # as in the stream, the first frame ends an hour
        state = rain_filter.step(rain_filter.start(at(-60)), START, frame_at(0), [])
        state = rain_filter.close_hour(state)[0]
    first, closed = round((state.time - START).total_seconds() / 60), []
    for minutes in range(first + every, first + 60 * hours + 1, every):
        state = rain_filter.step(state, at(minutes), frame_at(minutes), swaths)
        if minutes % 60 == 0:
            state, hour = rain_filter.close_hour(state)
            closed.append(hour)
    return state, closed
