import re

import numpy as np
import pytest

import onebitprq as ob
from gnuradio import digital
from onebitprq.link.qam import ORDERS, qam_of
from support import bits_of, normal


@pytest.mark.parametrize("order", ORDERS)
def test_points_have_unit_power_and_neighbours_differ_in_one_bit(order):
    points = ob.qam_points(order)
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    distance = abs(points[:300, None] - points)
    first, second = np.nonzero(np.isclose(distance, distance[distance > 0].min()))
    assert {int(label).bit_count() for label in first ^ second} == {1}


@pytest.mark.parametrize("order", [4, 16, 64, 256])
def test_labels_are_gnu_radios(order):
    stock = np.array(digital.qam_constellation(order, False, "gray").points())
    unit = stock / np.sqrt(np.mean(abs(stock) ** 2))
    np.testing.assert_allclose(ob.qam_points(order), unit, atol=1e-6)


@pytest.mark.parametrize("order", ORDERS)
def test_slicing_finds_the_nearest_point(order):
    symbols = normal(np.random.default_rng(order), 50, 3, variance=2)
    np.testing.assert_array_equal(qam_of(order).bits(symbols), bits_of(symbols, order))


@pytest.mark.parametrize("order", [2, 8, 32, 16384, 16.5, "16", None])
def test_other_orders_are_refused(order):
    with pytest.raises(ob.InputError, match="square QAM order: 4, 16"):
        ob.qam_points(order)


@pytest.mark.parametrize("order", ORDERS)
def test_moments_are_those_of_the_levels_weighted_by_their_bits(order):
    qam = qam_of(order)
    llrs = np.random.default_rng(order).normal(0, 4, (50, 3, qam.bits_per_axis))
    weights = np.exp(llrs @ qam.level_bits.T)
    mean, square = (weights @ qam.levels**power / weights.sum(axis=-1) for power in (1, 2))
    np.testing.assert_allclose(qam.moments(llrs), [mean, square - mean**2], atol=1e-12)


@pytest.mark.parametrize("order", [4, 16, 64, 4096])
def test_symbols_go_to_bits_and_back(order):
    estimates = normal(np.random.default_rng(order), 2, 9, 3)
    bits = ob.symbols_to_bits(estimates, order)
    assert np.array_equal(bits, bits_of(estimates, order))
    points = ob.bits_to_symbols(bits, order)
    assert np.isin(points, ob.qam_points(order)).all()
    assert np.array_equal(bits_of(points, order), bits)


@pytest.mark.parametrize(("bits", "words"), [([1, -1], "holds -1"), ([1, 0, 1], "shape (3,)")])
def test_what_are_no_bits_is_refused(bits, words):
    with pytest.raises(ob.InputError, match=re.escape(words)):
        ob.bits_to_symbols(bits, 4)
