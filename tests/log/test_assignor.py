"""Who owns what, and who stands by, as members come and go."""

from random import Random

import pytest

from streamer.log.assignor import NEWCOMER, assign_ranges, assign_sticky, standby_under_ranges
from streamer.log.port import Assignment
from tests.log.bench import settle, until


def rebalance(partitions, last):
    generation = max(each.generation for each in last.values()) + 1
    shares = {
        member: Assignment(generation, *share) for member, share in assign_sticky(partitions, last).items()
    }
    counts = [len(each.partitions) for each in shares.values()]
    assert max(counts) - min(counts) <= 1
    assert sorted(number for each in shares.values() for number in each.partitions) == list(range(partitions))
    followed = sorted(number for each in shares.values() for number in each.standby - each.partitions)
    assert followed == (list(range(partitions)) if len(shares) > 1 else [])
    return shares


@pytest.mark.parametrize("partitions", [1, 2, 3, 4, 7, 12, 50])
def test_a_member_more_or_less_moves_only_its_share_and_only_to_standbys(partitions):
    random, before = Random(partitions), rebalance(partitions, {0: NEWCOMER})
    for newcomer in range(1, 200):
        if len(before) == 1 or (len(before) < 9 and random.random() < 0.5):
            after = rebalance(
                partitions, dict(random.sample([*before.items(), (newcomer, NEWCOMER)], len(before) + 1))
            )
            assert all(after[member].partitions <= each.partitions for member, each in before.items())
            assert len(after[newcomer].partitions) == partitions // len(after)
        else:
            del before[random.choice(list(before))]
            after = rebalance(partitions, before)
            for member, each in before.items():
                assert each.partitions <= after[member].partitions <= each.partitions | each.standby
        before = after


def test_every_partition_has_one_owner_whatever_members_claim():
    random = Random(0)

    def some():
        return frozenset(random.sample(range(12), random.randrange(12)))

    for _ in range(500):
        claims = {n: Assignment(random.randrange(3), some(), some()) for n in range(random.randrange(1, 7))}
        rebalance(random.randrange(10), claims)


def test_a_member_that_was_evicted_does_not_take_back_what_others_can_keep():
    last = {"woken": Assignment(1, frozenset({0, 1})), "heir": Assignment(2, frozenset({0, 1}))}
    assert rebalance(4, last)["heir"].partitions == {0, 1}


def test_standbys_are_spread_as_a_group_grows():
    shares = {}
    for member in range(6):
        shares = rebalance(12, shares | {member: NEWCOMER})
    assert max(len(each.standby) for each in shares.values()) <= 3


@pytest.mark.parametrize("partitions", [1, 4, 7, 12])
def test_under_ranges_a_member_stands_by_for_all_that_one_departure_could_bring_it(partitions):
    for members in range(2, 9):
        shares, after = assign_ranges(partitions, members), assign_ranges(partitions, members - 1)
        for gone in range(members):
            for old, new in zip(shares[:gone] + shares[gone + 1 :], after, strict=True):
                assert new <= old | standby_under_ranges(partitions, members, old)


def settle_without(gone, *members):
    generation = members[0].assignment().generation
    gone.close()
    until(
        lambda: (
            [each.poll(0.01) for each in members] and (members[0].assignment() or NEWCOMER)[0] > generation
        )
    )
    return settle(*members)


@pytest.mark.parametrize("client", ["memory", pytest.param("kafka-python", marks=pytest.mark.kafka)])
def test_a_group_moves_only_the_share_of_the_member_that_comes_or_goes(open_bench, client):
    bench = open_bench(client)
    topics = bench.topic("costs", 12)[0], bench.topic("sales", 12)[0]
    members = [bench.join(*topics) for _ in range(3)]
    three = settle(*members)
    members.append(bench.join(*topics))
    four = settle(*members)
    assert [len(old & new) for old, new in zip(three, four, strict=False)] == [3, 3, 3]

    gone, *others = members
    heirs = [each.assignment().partitions | (each.assignment().standby & four[0]) for each in others]
    assert settle_without(gone, *others) == heirs


@pytest.mark.kafka
@pytest.mark.parametrize("leader", ["kafka-python", "confluent-kafka"])
def test_a_group_falls_back_to_ranges_for_as_long_as_a_member_has_no_other_assignor(open_bench, leader):
    bench, other = open_bench("kafka-python"), open_bench("confluent-kafka")
    other.name = bench.name
    topics = bench.topic("costs", 6)[0], bench.topic("sales", 6)[0]
    if leader == "confluent-kafka":  # the first to join assigns for all
        settle(guest := other.join(*topics))
        members = [bench.join(*topics) for _ in range(2)]
    else:
        members = [bench.join(*topics) for _ in range(2)]
        settle(*members)
        guest = other.join(*topics)

    ranges = settle(*members, guest)
    assert sorted(map(sorted, ranges)) == [[0, 1], [2, 3], [4, 5]]
    assert [each.assignment().standby for each in (*members, guest)] == [None] * 3

    shares = settle_without(guest, *members)
    assert all(old < new for old, new in zip(ranges, shares, strict=False))
    assert [each.assignment().standby for each in members] == shares[::-1]
