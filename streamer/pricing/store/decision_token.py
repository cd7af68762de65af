"""What a decision must remember for its outcomes, packed into one integer. This is a stored format."""

from streamer.pricing.base.bandit_io import Bools, Floats, Ints
from streamer.pricing.model.refit_schedule import day_of

# From the lowest bit: the arm (8 bits), the baseline's arm plus 1 (8), three flags, the weekday (3),
# and the product's count of arm merges plus 1 (9), so that a token of 0 names no arm.
OVERRIDDEN, FORCED, SCORED = 1 << 16, 1 << 17, 1 << 18
_DAY_SHIFT, _STAMP_SHIFT, _STAMPS = 19, 22, 511


def issue(arm: Ints, baseline_arm: Ints, flags: Ints, time: Floats, merges: Ints) -> Ints:
    day: Ints = day_of(time) % 7 << _DAY_SHIFT
    return arm + ((baseline_arm + 1) << 8) + flags + day + ((merges % _STAMPS + 1) << _STAMP_SHIFT)


def arm(token: Ints) -> Ints:
    return token & 255


def baseline_arm(token: Ints) -> Ints:
    return ((token >> 8) & 255) - 1


def weekday(token: Ints) -> Ints:
    return (token >> _DAY_SHIFT) & 7


def has(token: Ints, flag: int) -> Bools:
    flagged: Bools = (token & flag) != 0
    return flagged


def is_stale(token: Ints, merges: Ints) -> Bools:
    """Whether arms have been merged since the decision, so that its own may hold other prices by now."""
    stale: Bools = token >> _STAMP_SHIFT != merges % _STAMPS + 1
    return stale
