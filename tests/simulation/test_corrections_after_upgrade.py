"""How far a correction reaches into what the last release has booked."""

import pytest

from streamer.worker.clocks import Clocks
from tests.simulation.release import released
from tests.worker.rig import START, Rig

COST = {"id": "q", "product": "tea", "cost": 5, "override": 10, "time": START}
SALE = {"id": "s", "product": "tea", "decision": "q", "units": 3, "time": START}


@pytest.fixture(params=["journal", "snapshot"])
def rig(request):
    """The release has sold three and refunded one, at a margin of 5."""
    if not released():
        pytest.skip("the repository's history lacks the last release")
    rig = Rig()
    rig.costs(COST)
    rig.sales(SALE, SALE | {"id": "r", "units": -1})
    clocks = Clocks(lambda: rig.now, lambda: rig.now)
    old = released().Worker(released().parse(rig.document), lambda: rig.log, clocks=clocks)
    rig.drain(old)
    if request.param == "snapshot":
        old.save()
    old.close()
    assert rig.profit() == 2 * 5
    rig.configure(fields={"correction": "amended"})
    return rig


def test_a_corrected_cost_reaches_all_but_the_refunds_from_before_the_upgrade(rig):
    rig.sales(SALE | {"id": "later", "units": -0.5})
    rig.run()
    rig.costs(COST | {"cost": 6, "amended": True})
    rig.run()
    assert rig.profit() == (3 - 0.5) * 4 - 5
    assert rig.dead_letters() == []


def test_the_correction_of_a_sale_from_before_the_upgrade_is_a_dead_letter(rig):
    rig.sales(SALE | {"units": 2, "amended": True})
    rig.run()
    assert rig.profit() == 2 * 5
    assert [headers["cause"] for _, _, headers in rig.dead_letters()] == [b"unmatched"]
