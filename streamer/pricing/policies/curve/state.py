"""What `curve`'s filter keeps for a product from one refit to the next. The names are a stored format."""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Floats
from streamer.pricing.base.linalg import side_by_side, transposed
from streamer.pricing.base.table import COEFFICIENTS, SHARED, WIDTH, Column, Record, State
from streamer.pricing.model.gaussian import Gaussian
from streamer.pricing.model.roughness import Roughness
from streamer.pricing.policies.curve import dispersion, observations, seasonality
from streamer.pricing.policies.curve.change_point import SUSPICION
from streamer.pricing.policies.curve.level_filter import LEVEL_FILTERS


class _Blocks(NamedTuple):
    """A `Gaussian`, split so that arms can be added and merged like any other sums."""

    arm_precision: Floats
    cross_precision: Floats
    precision: Floats
    arm_information: Floats
    information: Floats


_LIKELIHOOD = Record(
    _Blocks,
    "past",
    Column((WIDTH, WIDTH)),
    Column((WIDTH, COEFFICIENTS)),
    Column((COEFFICIENTS, COEFFICIENTS)),
    Column(),
    Column((COEFFICIENTS,)),
)
ROUGHNESS = Record(Roughness, "roughness", Column(dtype=np.float32, summed=False), Column((1,), np.float32))

# All that `restart` can do without.
CONCLUSIONS = {
    **_LIKELIHOOD.columns,
    **ROUGHNESS.columns,
    **LEVEL_FILTERS.columns,
    **SUSPICION.columns,
    **observations.COLUMNS,
    **dispersion.COLUMNS,
    **seasonality.COLUMNS,
    "age": Column((1,)),  # the outcomes that are in the likelihood of the past
    "coefficients": Column((COEFFICIENTS,)),  # their posterior means
    "expansion": Column((COEFFICIENTS,)),  # the same, from when nothing was pending
    "uncertainty": Column(dtype=np.float32, summed=False),  # see `Refit`
    "revised_earlier": Column(),  # see `restart`
}
COLUMNS = {
    **CONCLUSIONS,
    **observations.LASTING_COLUMNS,
    "fits": Column((), np.int64),
    "reference": Column((1,)),  # see `model.design`; 0 before the first fit
    "usual_cost": Column((1,)),  # that goes with it; 0 for a product with a menu
    "peers": Column((1,)),  # the other products that it shares with
    # What the product tells the hierarchy, and what it is told; see `Bandit.evidence`.
    "own_evidence": Column((SHARED, 2), np.float32),
    "pooled_prior": Column((SHARED, 2), np.float32),
}


def read_likelihood(state: State) -> Gaussian:
    """Of the outcomes that are no longer pending."""
    blocks = _LIKELIHOOD.read(state)
    rows, width, count = blocks.cross_precision.shape
    precision = np.empty((rows, width + count, width + count), like=blocks.precision)
    precision[:, :width, :width], precision[:, width:, width:] = blocks.arm_precision, blocks.precision
    precision[:, :width, width:] = blocks.cross_precision
    precision[:, width:, :width] = transposed(blocks.cross_precision)
    return Gaussian(precision, side_by_side(blocks.arm_information, blocks.information))


def write_likelihood(state: State, likelihood: Gaussian) -> None:
    # Rounding must not leave the precision lopsided, as it is updated thousands of times.
    precision, information = (
        (likelihood.precision + transposed(likelihood.precision)) / 2,
        likelihood.information,
    )
    arms, rest = slice(state["price"].shape[1]), slice(state["price"].shape[1], None)
    blocks = precision[:, arms, arms], precision[:, arms, rest], precision[:, rest, rest]
    _LIKELIHOOD.write(state, _Blocks(*blocks, information[:, arms], information[:, rest]))
