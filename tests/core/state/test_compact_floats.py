from math import inf, nan

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from streamer.core.state.compact_floats import WIDE, CompactFloats
from streamer.core.state.receipts import Receipt, Receipts


@given(st.floats() | st.integers(0, 10**10).map(lambda steps: steps / 10_000))
@example(-0.0)
@example(inf)
@example(nan)
@example(0.1 + 0.2)
@example((WIDE - 1) / 10_000)
def test_every_double_comes_back_as_it_was(value):
    column = CompactFloats(10_000)
    column.write(3, 0.0, 1 / 3)
    column.write(3, 0.0, value)
    assert repr(column.read(3, 0.0)) == repr(column.take(np.array([3])).item()) == repr(value)


@pytest.mark.parametrize("value", [0.0, 0.07, 19.99, 1.2345, 429_000.0, nan])
def test_usual_amounts_need_no_double(value):
    column = CompactFloats(10_000)
    column.write(0, 0.0, value)
    assert not column.wide.numpy.any()


@pytest.mark.parametrize(("time", "is_wide"), [(1_700_000_000.123, False), (1_700_000_000.123456, True)])
def test_a_sale_keeps_its_time_exactly_and_to_the_millisecond_in_half_the_space(time, is_wide):
    receipts = Receipts()
    receipts.put("sale", Receipt(1_700_600_000.0, time, 1.0))
    assert receipts.get("sale").time == time
    assert receipts.times.wide.numpy.any() == is_wide
