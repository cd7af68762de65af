"""Times converted many at once, held to `datetime`'s own methods."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from streamer import compiled
from streamer.core.events import datetimes
from streamer.core.events.datetimes import FEW, datetimes_of, seconds_of
from streamer.core.events.validate import MAX_EPOCH_SECONDS

zones = st.integers(-1439, 1439).map(lambda minutes: timezone(timedelta(minutes=minutes)))
usual = st.datetimes(datetime(1970, 1, 2), datetime(2250, 1, 1), timezones=zones)


@given(st.lists(usual | usual.map(lambda each: each.replace(microsecond=0)), min_size=1, max_size=5))
@example([datetime(1, 1, 1, tzinfo=timezone(timedelta(hours=5)))])
@example([datetime(1969, 12, 31, 23, 59, 59, 999_999, UTC)])
@example([datetime(2400, 1, 1, 0, 0, 0, 1, UTC), datetime(2400, 1, 1, 0, 0, 0, 333_333, UTC)])
@example([datetime(9999, 12, 31, 23, 59, tzinfo=timezone(timedelta(hours=-5)))])
def test_seconds_are_each_moments_timestamp(moments):
    compiled.load(datetimes.__name__)
    assert seconds_of(moments * (FEW + 1)).tolist() == [each.timestamp() for each in moments] * (FEW + 1)


@given(st.lists(st.floats(0, MAX_EPOCH_SECONDS) | st.floats(0, 2), min_size=1, max_size=5))
@example([0.9999996, 1.0000005, 1.0000015, 1_700_000_000.9999999])
def test_datetimes_are_rounded_as_fromtimestamp_rounds(seconds):
    made = datetimes_of(np.array(seconds * (FEW + 1)))
    assert [each.isoformat() for each in made[: len(seconds)]] == [
        datetime.fromtimestamp(each, UTC).isoformat() for each in seconds
    ]
