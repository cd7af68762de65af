"""The sticky assignor, in the form that the group protocol calls it.

It goes by the range assignor's name, which is all that confluent-kafka and older releases offer, and it
assigns ranges while one of those is in the group. With a name of its own it would lock them out: a broker
that reloads a group remembers only the assignor in use, and refuses any member that lacks it.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, TypeVar

import msgspec
from kafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from kafka.coordinator.assignors.range import RangePartitionAssignor
from kafka.protocol.consumer.metadata import ConsumerProtocolAssignment, ConsumerProtocolSubscription

from streamer.log.assignor import NEWCOMER, assign_sticky
from streamer.log.port import Assignment

T = TypeVar("T")

PROTOCOL_VERSION = 0


class StickyAssignor(AbstractPartitionAssignor):  # type: ignore[misc]
    name = RangePartitionAssignor.name

    def __init__(self, topics: Sequence[str]) -> None:
        self._topics = list(topics)
        self.last = NEWCOMER  # what this member was last given, ranges included
        self.standby: frozenset[int] | None = None  # from the latest assignment, unless that had ranges

    def metadata(self, _topics: object) -> Any:
        return ConsumerProtocolSubscription(PROTOCOL_VERSION, self._topics, msgspec.json.encode(self.last))

    def assign(self, cluster: Any, members: Sequence[Any]) -> dict[str, Any]:
        by_topics: dict[tuple[str, ...], dict[str, Assignment]] = defaultdict(dict)
        for member in sorted(members, key=lambda member: member.member_id):
            last = _decode(member.metadata.user_data, Assignment)
            if last is None:
                return dict(RangePartitionAssignor.assign(cluster, members))
            by_topics[tuple(member.metadata.topics)][member.member_id] = last
        return {
            member: ConsumerProtocolAssignment(
                PROTOCOL_VERSION,
                [(topic, sorted(share.partitions)) for topic in topics],
                msgspec.json.encode(share.standby),
            )
            for topics, alike in by_topics.items()
            for member, share in assign_sticky(
                len(cluster.partitions_for_topic(topics[0]) or ()), alike
            ).items()
        }

    def on_assignment(self, assignment: Any, _generation: int) -> None:
        self.standby = _decode(assignment.user_data, frozenset[int])


def _decode(user_data: bytes | None, expected: type[T]) -> T | None:
    """None unless this assignor wrote it."""
    try:
        return msgspec.json.decode(user_data or b"", type=expected)
    except msgspec.DecodeError:
        return None
