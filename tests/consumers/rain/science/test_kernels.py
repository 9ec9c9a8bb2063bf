"""Each kernel beside a plain numpy or scipy reference."""

import warnings
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage

from consumers.kernels import buffers
from consumers.kernels.precision import half, single
from consumers.rain.science import accumulation, clouds, footprints, relation
from consumers.rain.science.accumulation import Method, PeakCorrection
from consumers.rain.science.advection import displace
from consumers.rain.science.filter import RainFilter, load_table
from consumers.rain.science.footprints import Observations, grid_swaths
from consumers.rain.science.kalman import Predictors, analyse, assimilate
from consumers.rain.science.motion import no_motion
from consumers.rain.science.network import Network
from consumers.rain.science.scales import Mesh, blur, enlarge, shrink
from consumers.rain.science.state import Imagery
from consumers.rain.science.table import Parameters
from consumers.rain.science.update import Terms, update_cells
from streamer.earth.grid import Grid
from tests.support.showers import START, at, swath


def noise(*shape, seed=0):
    return np.random.default_rng(seed).random(shape, np.float32)


def block_means(field, factor):
    more = [(0, -size % factor) for size in field.shape]
    padded = np.pad(field, more, constant_values=np.nan)
    with warnings.catch_warnings(action="ignore"):
        return np.nanmean(padded.reshape(len(padded) // factor, factor, -1, factor), axis=(1, 3))


def sampled(field, row, column, periodic):
    row = row.clip(0, len(field) - 1)
    return ndimage.map_coordinates(
        field, [row, column], order=1, mode="grid-wrap" if periodic else "nearest"
    )


def interpolated(coarse, factor, shape, periodic=False):
    return sampled(coarse, *((np.indices(shape) + 0.5) / factor - 0.5), periodic)


@pytest.mark.parametrize("factor", [1, 2, 5])
def test_shrinking_averages_what_is_known(factor):
    field = np.where(noise(23, 31, seed=1) < 0.3, np.nan, noise(23, 31))
    np.testing.assert_allclose(shrink(field, factor), block_means(field, factor), rtol=1e-5)


@pytest.mark.parametrize("periodic", [False, True])
def test_blurring_and_enlarging_match_scipy(periodic):
    field, modes = noise(12, 20), ("nearest", "wrap" if periodic else "nearest")
    expected = ndimage.gaussian_filter(field, 2.0, mode=modes, truncate=2.5)
    np.testing.assert_allclose(blur(field, 2.0, periodic), expected, atol=1e-5)
    large = enlarge(field, 3, Mesh((35, 60), 0.1, periodic))
    np.testing.assert_allclose(large, interpolated(field, 3, (35, 60), periodic), atol=1e-5)


@pytest.mark.parametrize("periodic", [False, True])
def test_advection_samples_upstream(periodic):
    field, shift = noise(30, 48), 12 * noise(2, 4, 6, seed=1) - 6
    north, east = (interpolated(part, 8, field.shape, periodic) for part in shift)
    row, column = np.indices(field.shape)
    expected = sampled(field, row - north, column - east, periodic)
    np.testing.assert_allclose(displace(field, shift, 8, periodic), expected, atol=1e-4)


def test_half_precision_is_numpys_but_for_the_ends_of_its_range():
    field = np.exp(20 * noise(50, 50) - 9.5)
    np.testing.assert_allclose(half(field), field.astype(np.float16), rtol=1e-3)
    np.testing.assert_array_equal(single(half(field)), half(field).astype(np.float32))
    ends = single(half(np.array([0, 1e-7, 1e9, np.nan], np.float32)))
    np.testing.assert_array_equal(ends, [0, 0, 65504, np.nan])


def test_memory_is_used_again_only_when_every_view_has_gone():
    shape = (3001, 3003)
    first = buffers.full(shape, 1)
    address, view = first.ctypes.data, first[5:][3]
    del first
    second = buffers.full(shape, 2)
    assert (view == 1).all()
    del view
    assert buffers.empty(shape).ctypes.data == address != second.ctypes.data


def test_the_cloud_between_two_frames_and_its_features():
    mesh = Mesh((21, 33), 0.1, False)
    earlier, later = (195 + 105 * noise(21, 33, seed=seed) for seed in (0, 1))
    calm, fresh = no_motion(mesh), mesh.blocks.full(0)
    images = [Imagery(frame, fresh, calm, calm[0]) for frame in (earlier, later)]
    cloud = clouds.interpolate(*images, 0.125, 0.375, 1.0, mesh)
    a, b = (np.maximum(290 - frame, 0) / 50 for frame in (earlier, later))
    c = 0.75 * a + 0.25 * b
    guess = 0.08 * c + 0.5 * c**3 + 4 * np.maximum(c - 0.9, 0) ** 2
    np.testing.assert_allclose(cloud.first_guess, guess, atol=1e-3)
    expected = [block_means(field, 2) for field in (guess, c, c * c, b - a, np.abs(b - a))]
    np.testing.assert_allclose(cloud.blocks, expected, atol=1e-3)
    features = clouds.features(cloud, clouds.Past(*[fresh] * 4), mesh)
    named, coldness = dict(zip(clouds.FEATURES, features, strict=True)), cloud.blocks.coldness
    np.testing.assert_array_equal(named["coldest_around"], ndimage.maximum_filter(coldness, 7))
    slope = np.gradient(named["coldness_around"], 0.2, axis=1)
    np.testing.assert_allclose(named["slope_east"][:, 1:-1], slope[:, 1:-1], atol=1e-5)


def test_footprints_are_averaged_by_nearness_and_accuracy():
    grid, random = Grid(0.1, 400, 1790, 20, 30), np.random.default_rng(0)  # over the date line
    lat, lon = np.arange(40.3, 41.5, 0.17), np.arange(179.4, 181.3, 0.21)
    wrapped, shape = (lon + 180) % 360 - 180, (len(lat), len(lon))
    rains, noises = 5 * random.random((2, *shape)), (1.0, 3.0)
    swaths = [
        swath(lat, wrapped, r, 15, noise=n, footprint=30)
        for r, n in zip(rains, noises, strict=True)
    ]
    seen = grid_swaths(swaths, START, at(30), np.zeros((2, 2, 2), np.float32), grid)
    north = (grid.lat[:, None, None, None] - lat[:, None]) * 111.195
    east = (grid.lon[:, None, None] - lon) * 111.195 * np.cos(np.radians(lat[:, None]))
    near = np.maximum(1 - (north**2 + east**2) / (0.85 * 30) ** 2, 0) ** 2
    weighted = sum(
        (near * rain / n).sum(axis=(2, 3)) for rain, n in zip(rains, noises, strict=True)
    )
    np.testing.assert_allclose(seen.sums[..., footprints.RAIN], weighted, atol=0.02)
    weights = near.sum(axis=(2, 3)) * 4 / 3
    np.testing.assert_allclose(seen.sums[..., footprints.WEIGHT], weights, atol=0.01)


def test_the_relation_is_weighted_least_squares():
    blocks = Mesh((20, 20), 0.2, False)
    features, (guess, rain, weight) = noise(4, 20, 20), noise(3, 20, 20, seed=1)
    weight[weight < 0.3] = 0
    prior = relation.Prior(np.array([1.0, 0.2, 0, 0]), 2 * np.eye(4))
    new = relation.moments(features, guess, rain, weight, blocks)
    learned = relation.learn(relation.initial(prior, blocks), new, prior, False)
    own = sum(share / (2 * np.pi * spread**2) for spread, share in relation.NEIGHBOURS)
    root = np.sqrt(own * weight / np.sqrt(guess + 0.5))
    rows = np.vstack([(features * guess * root).reshape(4, -1).T, np.sqrt(prior.precision)])
    targets = np.append(rain * root, np.sqrt(2) * prior.coefficients)
    expected = np.tensordot(np.linalg.lstsq(rows, targets)[0], features, 1).clip(0.02, 8)
    np.testing.assert_allclose(relation.rain_factor(learned, features, blocks), expected, atol=1e-3)


def plain_network(network, inputs):
    values = np.concatenate([np.sqrt(inputs[: network.rates]), inputs[network.rates :]])
    values = values.transpose(1, 2, 0).clip(*network.limits)
    for layer in network.layers:
        raw = values @ layer[:, :-1].T + layer[:, -1]
        values = np.maximum(raw, 0)
    return np.exp(2 * np.arcsinh(raw / 2)).transpose(2, 0, 1)


@pytest.mark.parametrize("sizes", [(5, 1, 2, 3), (5, 7, 6, 9), (5, 8, 4, 2), (3, 5, 3, 1)])
def test_a_network_may_have_layers_of_any_size(sizes):
    layers = tuple(noise(n, m + 1, seed=m) - np.float32(0.3) for m, n in pairwise(sizes))
    limits = np.array([[0.1] * sizes[0], [1.5] * sizes[0]], np.float32)
    network, inputs = Network(2, limits, layers), 2 * noise(sizes[0], 9, 37)
    np.testing.assert_allclose(network(list(inputs)), plain_network(network, inputs), rtol=1e-4)


def test_the_network_gives_the_terms_of_a_kalman_update():
    network = Parameters.of(load_table()).forward
    inputs, (known, carried_noise) = 2 * noise(20, 9, 37), 0.1 + 0.9 * noise(2, 9, 37, seed=1)
    out = analyse(network, Predictors(list(inputs), known, carried_noise))

    terms = plain_network(network, inputs)
    level, morphed = (inputs[1] + inputs[5]) / 2, inputs[1]
    unit = 0.02 + 0.3 * level + 0.15 * level**2
    p = (terms[8] * unit + carried_noise * (0.3 * morphed + 0.15 * morphed**2) / 4) / known**2
    r = terms[9] * unit
    gain, parts = p / (p + r), terms[:6] * inputs[:6]
    rest = (1 - gain) * parts[:4].sum(0) + gain * parts[4:].sum(0)
    expected = (1 - gain) * terms[6], gain * terms[7], rest, np.sqrt(1 / (1 / p + 1 / r))
    np.testing.assert_allclose(out, expected, rtol=1e-3, atol=1e-5)


def test_each_cell_is_updated_by_infrared_and_then_by_an_overpass():
    rain_filter = RainFilter(Grid(0.1, 0, 0, 11, 14))
    mesh, terms = rain_filter.mesh, Terms(*noise(len(Terms._fields), 6, 7))
    terms.recency[:], terms.extrapolated_known[:] = 0.5, 1
    morphed, guess, measured = 8 * noise(3, 11, 14, seed=1)
    guess[4, 3:9] = np.nan
    here = noise(11, 14, seed=2) < 0.4
    sums = np.stack([here, here * measured, 2 * here, 0.1 * here], axis=-1, dtype=np.float32)
    fine = Terms(*(interpolated(term, 2, mesh.shape) for term in terms))
    prior = fine.morphed_weight * morphed + fine.guess_weight * guess + fine.offset
    prior = np.where(np.isnan(guess), fine.extrapolated_rain, prior)
    error = np.where(np.isnan(guess), fine.extrapolated_error, fine.error)
    cell_by_cell = np.vectorize(lambda *cell: assimilate(*np.float32([*cell, 2]))[0])
    rain = np.where(here, cell_by_cell(prior, error, measured), prior)
    issued = np.where(here, rain, 0.9 * (rain + 0.5 * (rain - 3).clip(0, 12)) * (rain >= 0.06))
    carried = np.where(here, rain, morphed)

    state = replace(rain_filter.start(START), morphed=morphed, span=0.5)
    overpass = Observations(sums, here.astype(np.uint8))
    method = Method(True, PeakCorrection(*np.float32([0.5, 0.9, 3, 15])))
    cells, observed = update_cells(state, terms, guess, overpass, method, mesh)
    np.testing.assert_allclose(cells.rain, rain, rtol=1e-4)
    np.testing.assert_allclose(cells.morphed, carried, rtol=1e-4)
    np.testing.assert_allclose(cells.sums[accumulation.RAIN], issued / 2, rtol=1e-4)
    np.testing.assert_allclose(observed.share, block_means(here.astype(float), 2))
    squared = block_means(np.where(here, (measured - prior) ** 2, np.nan), 2)
    np.testing.assert_allclose(
        observed.squared_innovation, np.nan_to_num(squared), rtol=1e-3, atol=1e-4
    )
