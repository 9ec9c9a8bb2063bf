"""The cloud top from every band at once, by Bayes's rule over the heights of one layer of cloud.

At each height, the window band gives the share of the clear sky that the cloud must let through.
The other bands then say how likely that height is, as in carbon-dioxide slicing. A black cloud as
cold as the window is one more candidate. The result is the mean and the spread of them all.
"""

import numba
import numpy as np

from consumers.retrievals.bands import Bands
from consumers.retrievals.channels import SECOND_RADIATION_CONSTANT, particle_absorption
from consumers.retrievals.cloud_top import Top
from consumers.retrievals.estimation import air_error
from consumers.retrievals.layers import SIGMA, Column, radiance, radiance_slope
from consumers.retrievals.profiles import Profiles
from consumers.retrievals.surroundings import Surroundings, along_levels
from streamer.earth.air import LAPSE_RATE, Array
from streamer.imagers import Role

# The errors of a black cloud and of the clear sky, in K, and that of the cloud's absorption as a
# share of the window's. The vapour under a cloud is little known.
BAND_ERRORS = {
    Role.SPLIT: (0.4, 0.6, 0.1),
    Role.UPPER_VAPOUR: (2.0, 8.0, 0.15),
    Role.LOWER_VAPOUR: (1.5, 6.0, 0.15),
    Role.PHASE: (0.7, 1.2, 0.12),
    Role.CARBON_DIOXIDE: (1.0, 2.0, 0.12),
}
_ALL_WATER, _ALL_ICE = 258.0, 238.0  # K
# Each pair is for water cloud and for ice cloud.
_CONTRAST = 0.3, 0.22  # how much more it absorbs at 12.3 µm than at 10.4 µm
_OPAQUE = 0.55, 0.25  # the share of pixels that it fills and is black in, seen from above
_SUNK = 100.0, 1200.0  # m: how far under its top it radiates from
_DROPLETS = 1.3  # K by which water cloud looks colder at 8.5 µm, since it scatters there
_LOW_CLOUD = 1.5, 0.38  # how common it is at sea and over land, beside 0.7 for all higher cloud
_MISREGISTRATION = 0.12  # of the range of 3 x 3 pixels: the bands do not see quite the same spot
# m. Storms rise little above the high tropical tropopause, and further above a low one.
_OVERSHOOT, _STORM_TOP = 1500.0, 17_000.0
_LEVELS = SIGMA.size
_TAILS = 6.0  # degrees of freedom of Student's t


def _between(pair: tuple[float, float], share: Array) -> Array:
    return pair[0] + share * (pair[1] - pair[0])


def _frequency(above: Array, reach: Array, land: Array) -> Array:
    """Of cloud, for each metre, `above` the ground under a tropopause `reach` metres up."""
    low = _between(_LOW_CLOUD, land) / 2500 * np.exp(-((above / 2800) ** 2))
    high = 0.45 / 0.35 * np.exp(-(((above / reach - 0.8) / 0.17) ** 2))
    return np.asarray(
        low + (high + 0.25 / (1 + np.exp(np.minimum(20 * above / reach - 19, 30)))) / reach
    )


class CloudLayers:
    """The retrieval at some places, for these bands. Their `seen` is not read."""

    def __init__(self, places: Surroundings, column: Column, bands: Bands, widening: float) -> None:
        self.roles = [Role.WINDOW, *(role for role in BAND_ERRORS if role in bands)]
        self._wavelengths = np.array([bands[role].wavelength for role in self.roles], np.float32)[
            :, None
        ]
        profiles = Profiles.of(places)
        rising = np.add(profiles.height.T, np.arange(_LEVELS, dtype="f4")[:, None], order="C")
        height = np.maximum(column.height, rising[0])
        cold = along_levels(height, rising, profiles.temperature.T)
        ice = np.clip((_ALL_WATER - cold) / (_ALL_WATER - _ALL_ICE), 0, 1)
        tropopause = profiles.tropopause_height()
        frequency = _frequency(
            height - places.ground, np.maximum(tropopause - places.ground, 3000), column.land
        )
        opaque = 1 - (1 - _between(_OPAQUE, ice)) * column.cos_view**0.3
        # Only a cloud that looks colder than the tropopause is put above it.
        sunk = np.minimum(_between(_SUNK, ice), np.maximum(tropopause - height, 0))
        thin = frequency * (1 - opaque) * np.gradient(height, axis=0)
        top = np.minimum(height + sunk, np.maximum(tropopause + _OVERSHOOT, _STORM_TOP))
        levels = top, cold - LAPSE_RATE * sunk, thin, frequency * opaque + 1e-9, height
        self._levels = _by_place(levels)
        self._floor = np.hypot(air_error(places) / LAPSE_RATE / 2, 300).astype(np.float32)
        self._cos_view, self._widening = column.cos_view, widening

        overcast, excess, veiled, clear = [], [], [], []
        contrast, window = _between(_CONTRAST, ice), bands[Role.WINDOW].wavelength
        for role in self.roles:
            wavelength = bands[role].wavelength
            path = column.through(wavelength, bands[role].strength)
            overcast.append(path.overcast(cold - (role == Role.PHASE) * _DROPLETS * (1 - ice)))
            ours, windows = (1 + contrast * particle_absorption(x) for x in (wavelength, window))
            excess.append(ours / windows - 1)
            veiled.append(1 - path.passed)
            by_skin = radiance_slope(wavelength, column.skin, path.ground) * path.passed[0]
            slope = radiance_slope(wavelength, path.seen, path.clear)
            clear.append([path.clear, by_skin, slope])
        self._bands = _by_place(overcast), _by_place(excess), _by_place(veiled), _by_place(clear)
        self._errors = np.array(
            [(0, 0, 0), *(BAND_ERRORS[role] for role in self.roles[1:])], np.float32
        )

    def find(self, seen: Array, clear: Array, rough: Array, place: Array) -> Top:
        """`seen` is K [role, pixel] of cloudy pixels, and `clear` the window's K without the cloud.

        `rough` is the range of the window's K around each pixel, and `place` its index among the
        places. A NaN leaves its band out.
        """
        emitted = np.exp(-SECOND_RADIATION_CONSTANT / self._wavelengths / seen)
        slope = emitted * (SECOND_RADIATION_CONSTANT / self._wavelengths) / seen**2
        behind = radiance(float(self._wavelengths[0, 0]), clear)
        top = Top(*np.empty((3, place.size), np.float32))
        tables = self._levels, *self._bands, self._cos_view
        _weigh(emitted, slope, behind, rough * _MISREGISTRATION, place, *tables, self._errors, *top)
        widened = 1 + self._widening * np.isfinite(seen[2:]).sum(axis=0, dtype=np.float32)
        return top._replace(height_std=np.hypot(top.height_std, self._floor[place]) * widened)


def _by_place(rows: object) -> Array:
    return np.ascontiguousarray(np.moveaxis(np.asarray(rows, np.float32), -1, 0))


_FAST = {"contract", "reassoc", "arcp", "afn", "nsz"}


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=_FAST)
def _weigh(
    emitted: Array,
    slope: Array,
    behind: Array,
    blur: Array,
    place: Array,
    levels: Array,
    overcast: Array,
    excess: Array,
    veiled: Array,
    clear: Array,
    cos_view: Array,
    errors: Array,
    height: Array,
    spread: Array,
    temperature: Array,
) -> None:
    single = np.float32
    zero, one = single(0), single(1)
    passed, bend = np.empty(_LEVELS, single), np.empty(_LEVELS, single)
    weight, misfit = np.empty(_LEVELS, single), np.empty(_LEVELS, single)
    widths = np.empty(_LEVELS, single)
    for i in range(place.size):
        at, seen, kelvin = place[i], emitted[0, i], slope[0, i]
        slant, skin = one - cos_view[at], (behind[i] - clear[at, 0, 0]) / clear[at, 0, 1]

        # The black cloud lies `part` of the way from level `under` to the next.
        under = 0
        while under < _LEVELS - 2 and overcast[at, 0, under + 1] >= seen:
            under += 1
        fall = max(overcast[at, 0, under] - overcast[at, 0, under + 1], kelvin * single(0.01))
        part = min(max((overcast[at, 0, under] - seen) / fall, zero), one)
        depth = levels[at, 4, under + 1] - levels[at, 4, under]
        black = levels[at, 3, under] + part * (levels[at, 3, under + 1] - levels[at, 3, under])
        black *= min(max(depth / fall, single(100) / kelvin), single(300) / kelvin)
        black_misfit, black_widths = zero, one

        for k in range(_LEVELS):
            contrast = max(behind[i] - overcast[at, 0, k], single(2) * kelvin)
            share = min(max((seen - overcast[at, 0, k]) / contrast, zero), single(0.98))
            passed[k] = share
            bend[k] = share * (one - share) / (single(0.3) + single(0.75) * share)  # -t ln t
            # A slanting view makes cloud look thicker.
            usual = min(single(15) * share, one) * (one + slant * (one - single(2) * share))
            weight[k], misfit[k], widths[k] = levels[at, 2, k] * usual / contrast, zero, one

        for band in range(1, len(emitted)):
            value = emitted[band, i]
            if value != value:
                continue
            sky = clear[at, band, 0] + clear[at, band, 1] * skin
            unit = one / (np.sqrt(errors[band, 0] ** 2 + blur[i] ** 2) * slope[band, i])
            of_sky, of_particles = errors[band, 1] * clear[at, band, 2] * unit, errors[band, 2]
            low, high = overcast[at, band, under], overcast[at, band, under + 1]
            veil = veiled[at, band, under]
            variance = one + (of_sky * (veil + part * (veiled[at, band, under + 1] - veil))) ** 2
            black_misfit += ((value - low - part * (high - low)) * unit) ** 2 / variance
            black_widths *= variance
            for k in range(_LEVELS):
                contrast = (sky - overcast[at, band, k]) * unit
                share = passed[k] - excess[at, band, k] * bend[k]
                residual = (value - overcast[at, band, k]) * unit - share * contrast
                # The air's own error shows through the cloud, and above it.
                first = of_sky * (passed[k] + (one - passed[k]) * veiled[at, band, k])
                second = of_particles * bend[k] * contrast
                variance = one + first * first + second * second
                misfit[k] += residual * residual / variance
                widths[k] *= variance

        total = black / np.sqrt(black_widths) * _likelihood(black_misfit)
        top = levels[at, 0, under] + part * (levels[at, 0, under + 1] - levels[at, 0, under])
        cold = levels[at, 1, under] + part * (levels[at, 1, under + 1] - levels[at, 1, under])
        rise = squares = cooling = zero
        for k in range(_LEVELS):
            chance = weight[k] / np.sqrt(widths[k]) * _likelihood(misfit[k])
            above = levels[at, 0, k] - top
            total += chance
            rise += chance * above
            squares += chance * above * above
            cooling += chance * (cold - levels[at, 1, k])
        total = max(total, single(1e-30))
        height[i], temperature[i] = top + rise / total, cold - cooling / total
        spread[i] = np.sqrt(max(squares / total - (rise / total) ** 2, zero))


@numba.njit(inline="always")
def _likelihood(misfit: np.float32) -> np.float32:
    """Student's t, since two layers of cloud fit no single one."""
    root = np.float32(_TAILS) / (np.float32(_TAILS) + misfit)
    return root * root * root * root * root
