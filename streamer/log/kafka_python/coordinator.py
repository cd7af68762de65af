"""kafka-python's group coordinator, with guards for its traps. It heartbeats on a thread of its own."""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

from kafka.consumer.subscription_state import SubscriptionState
from kafka.coordinator.consumer import ConsumerCoordinator
from kafka.net.compat import KafkaNetClient
from kafka.net.selector import NetworkSelector

from streamer.log.connection import Address, Connection
from streamer.log.failures import REQUEST_SECONDS
from streamer.log.kafka_python.config import Config
from streamer.log.kafka_python.private_api import Connections
from streamer.log.kafka_python.sticky_assignor import StickyAssignor
from streamer.log.port import Assignment


class Membership(NamedTuple):
    """A membership as it was granted.

    The coordinator's own record turns to generation -1 on eviction, which a broker accepts unchecked.
    """

    group: str
    generation: int
    member: str
    partitions: frozenset[int]
    standby: frozenset[int] | None = None

    @property
    def assignment(self) -> Assignment:
        return Assignment(self.generation, self.partitions, self.standby)


class Coordinator:
    def __init__(self, connection: Connection, config: Config, group: str, topics: Sequence[str]) -> None:
        self._group = group
        self._topics = topics
        self._assignor = StickyAssignor(topics)
        self._config = {
            **config,
            "group_id": group,
            "session_timeout_ms": round(connection.session_timeout * 1000),
            "enable_auto_commit": False,
            "assignors": (self._assignor,),
            "retry_backoff_ms": 50,
        }
        self._net = NetworkSelector()
        self._connections = Connections(self._net, **self._config)
        # The library drops this setting on its way from a consumer to here.
        self._connections.cluster.config["allow_auto_create_topics"] = False
        self._client = KafkaNetClient(self._net, self._connections)
        self._subscription = SubscriptionState()
        self._subscription.subscribe(topics=list(topics))
        self._coordinator: Any = None
        self._joining: Any = None
        self._joined = threading.Event()
        self._net.start()

    def must_join(self) -> bool:
        """Also tells the heartbeat that the worker is alive, and raises what stopped it, if anything did."""
        if self._joining is not None or self._coordinator is None:
            return True
        self._coordinator.poll_heartbeat()
        return bool(self._coordinator.need_rejoin())

    def join(self, timeout: float) -> Membership | None:
        """Start joining or go on waiting. The join itself has no timeout, which could lose its result."""
        if self._joining is None:
            self._joined.clear()
            self._joining = self._connections.call_soon(self._join)
            self._joining.add_both(lambda _: self._joined.set())
        if not self._joined.wait(timeout):
            return None
        joining, self._joining = self._joining, None
        if joining.exception:
            raise joining.exception
        membership: Membership = joining.value
        return membership if membership.generation >= 0 else None

    def hang_up_on_all_but(self, brokers: set[Address]) -> None:
        self._connections.call_soon(self._connections.hang_up_on_all_but, brokers)

    async def _join(self) -> Membership:
        cluster = self._connections.cluster
        if self._coordinator is None:
            await self._connections.bootstrap_async(REQUEST_SECONDS * 1000)
            version = self._connections.broker_version
            self._coordinator = ConsumerCoordinator(
                self._client, self._subscription, **self._config, api_version=version
            )
            cluster.set_topics(self._topics)
            await cluster.request_update()
        await self._coordinator.ensure_active_group_async()
        granted = self._coordinator.group_metadata()
        # By one topic alone, so that members' shares cannot overlap even while partition counts differ.
        owned = {
            each.partition
            for each in self._subscription.assigned_partitions()
            if each.topic == self._topics[0]
        }
        membership = Membership(
            self._group, granted.generation_id, granted.member_id, frozenset(owned), self._assignor.standby
        )
        self._assignor.last = membership.assignment
        return membership

    def close(self) -> str:
        """Stop, and return the member id to leave with. The library's own leave would queue behind a join."""
        self._net.stop()
        member: str = self._coordinator.group_metadata().member_id if self._coordinator else ""
        self._client.close()
        return member
