from math import inf, nan

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from streamer.core.state.compact_floats import DECIMALS, CompactFloats
from streamer.core.state.receipts import Receipt, Receipts


@given(st.floats() | st.integers(0, 10**10).map(lambda steps: steps / 10_000))
@example(-0.0)
@example(inf)
@example(nan)
@example(0.1 + 0.2)
@example((2**31 - 2) / 10_000)
@example((2**31 - 1) / 10_000)
def test_every_double_comes_back_as_it_was(value):
    column = CompactFloats(*DECIMALS)
    for slot in (3, 5):
        column.write(slot, 0.0, 1 / 3)
        column.write(slot, 0.0, 99_999.0)
    column.write(3, 0.0, value)
    column.load(np.array([5]), np.array([True]), *column.stored(np.array([3])))
    found = column.read(3, 0.0), column.read(5, 0.0), column.take(np.array([3])).item()
    assert {*map(repr, found)} == {repr(value)}


def bytes_used(column):
    """For each value, once many are like those in it."""
    return sum(each.numpy.itemsize for each in column.arrays() if each.numpy.any())


@pytest.mark.parametrize(("value", "size"), [(0.0, 2), (319.99, 2), (19.9999, 4), (2e7, 4), (1 / 3, 10)])
def test_usual_amounts_take_the_least_room(value, size):
    column = CompactFloats(*DECIMALS)
    column.write(0, 0.0, nan)
    column.write(0, 0.0, value)
    assert bytes_used(column) == size


@pytest.mark.parametrize(("time", "size"), [(1_700_000_000.123, 4), (1_700_000_000.123456, 10)])
def test_a_sale_keeps_its_time_exactly_and_to_the_millisecond_in_half_the_space(time, size):
    receipts = Receipts()
    receipts.put("sale", Receipt(1_700_600_000.0, time, 1.0))
    assert receipts.get("sale").time == time
    assert bytes_used(receipts.times) == size
