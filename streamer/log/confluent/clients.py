"""Makes librdkafka's clients from a Connection, and turns their failures into the port's."""

import logging
import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer

from streamer.errors import InputError
from streamer.log import credentials, options
from streamer.log.connection import Connection
from streamer.log.failures import SIGN_IN_FAILED, failure
from streamer.log.port import Interrupted, Refused, TopicPartition

T = TypeVar("T")
CLOSE_SECONDS = 2.0
TOKEN_SECONDS = 60
# A broker that dies without hanging up is given up when the metadata lacks it. By default, librdkafka looks
# every five minutes. The second setting keeps its default, which would otherwise follow the first.
WATCH_BROKERS = {"topic.metadata.refresh.interval.ms": 1000, "metadata.max.age.ms": 900_000}
# It asks the broker that it used last, though, which may be the dead one. After this long it asks another.
SILENCE_MS = 3000
# librdkafka's own errors that stand for one of a broker's.
BROKER_CODES = {
    KafkaError._AUTHENTICATION: SIGN_IN_FAILED,
    KafkaError._UNSUPPORTED_FEATURE: KafkaError.UNSUPPORTED_VERSION,
}

# Failures reach the caller as exceptions. With no logger, librdkafka would also print them.
LOGGER = logging.getLogger("streamer.librdkafka")
LOGGER.disabled = True

# librdkafka has no list of its settings to ask for, so a misspelt one is matched against the usual ones.
USUAL_OPTIONS = """
    batch.num.messages batch.size broker.address.family client.dns.lookup client.id client.rack
    compression.level compression.type connections.max.idle.ms fetch.max.bytes fetch.min.bytes
    fetch.queue.backoff.ms fetch.wait.max.ms heartbeat.interval.ms linger.ms max.partition.fetch.bytes
    max.poll.interval.ms message.max.bytes metadata.max.age.ms queued.max.messages.kbytes queued.min.messages
    receive.message.max.bytes reconnect.backoff.max.ms reconnect.backoff.ms request.timeout.ms
    retry.backoff.ms socket.connection.setup.timeout.ms socket.keepalive.enable socket.timeout.ms
    ssl.cipher.suites ssl.crl.location
"""


class Clients:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._trouble: tuple[float, KafkaError] | None = None

    @property
    def has_trouble(self) -> bool:
        """Whether a connection has failed of late."""
        return self._trouble is not None and time.monotonic() < self._trouble[0]

    def make(
        self,
        kind: Callable[[dict[str, Any]], T],
        config: Mapping[str, Any],
        overrides: Mapping[str, Any] | None = None,
    ) -> T:
        """The user's options go before `config`, and `overrides` before those."""
        chosen = {options.dotted(name): value for name, value in self.connection.options.items()}
        usual = {
            "client.id": "streamer",
            "log_level": 0,
            "retry.backoff.ms": 10,
            "reconnect.backoff.ms": 50,
            "reconnect.backoff.max.ms": 1000,
            # Going back to the bootstrap addresses forgets the backoff. A worker does that with new clients.
            "metadata.recovery.strategy": "none",
            # A frozen broker still accepts connections. This is how long it is then taken for a live one.
            "api.version.request.timeout.ms": 2000,
            "socket.nagle.disable": True,
            "enable.metrics.push": False,
        }
        fixed = {
            "bootstrap.servers": self.connection.bootstrap_servers.replace(" ", ""),
            "allow.auto.create.topics": False,
            "error_cb": self._note,
            **self._security(),
        }
        try:
            return kind({**usual, **config, **chosen, "logger": LOGGER, **(overrides or {}), **fixed})
        except KafkaException as error:
            reason = error.args[0].str()
            if name := re.match(r'No such configuration property: "(.*)"', reason):
                raise InputError(
                    f"kafka.{options.unknown(name[1], 'confluent-kafka', USUAL_OPTIONS.split())}"
                ) from None
            raise InputError(f"kafka.options: confluent-kafka says: {reason}") from None

    @contextmanager
    def trying_to(self, doing: str) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            raise self.translate(doing, error.args[0]) from None
        except (RuntimeError, SystemError, BufferError) as error:
            # The binding wraps a fatal error in SystemError when another callback runs after it.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KafkaException):
                raise self.translate(doing, cause.args[0]) from None
            raise failure(self.connection, doing, None, str(error)) from None

    def translate(self, doing: str, error: KafkaError) -> Interrupted | Refused:
        # A call that could not connect only times out. Why it could not is reported on the side.
        vague = error.code() in (KafkaError._TRANSPORT, KafkaError._TIMED_OUT, KafkaError._TIMED_OUT_QUEUE)
        if vague and self._trouble and self.has_trouble:
            error = self._trouble[1]
        code = BROKER_CODES.get(error.code(), error.code())
        cause = re.sub(r" \(after \d+ms in state .*", "", error.str())
        return failure(self.connection, doing, code, cause if code < 0 else f"{error.name()} ({cause})")

    def _note(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._trouble = (time.monotonic() + 30, error)

    def _security(self) -> dict[str, Any]:
        connection = self.connection
        config: dict[str, Any] = {"security.protocol": connection.security_protocol}
        if connection.tls:
            credentials.tls_context(connection)  # for its clear word on a bad file
            config |= {
                "ssl.ca.location": connection.ssl_ca_file,
                "ssl.certificate.location": connection.ssl_cert_file,
                "ssl.key.location": connection.ssl_key_file or connection.ssl_cert_file,
                "ssl.key.password": credentials.secret(connection, "ssl_key_password"),
                "ssl.endpoint.identification.algorithm": "https" if connection.ssl_check_hostname else "none",
            }
        if connection.sasl:
            config |= {
                "sasl.mechanism": connection.sasl_mechanism,
                "sasl.username": connection.sasl_username,
                "sasl.password": credentials.secret(connection, "sasl_password"),
            }
        if connection.sasl_token_provider:
            token = credentials.token_provider(connection)
            with self.trying_to("sign in to"):
                token()  # or the client would wait ten seconds for a provider that fails
            config["oauth_cb"] = lambda _: (
                token(),
                time.time() + TOKEN_SECONDS,
                "",
                connection.sasl_extensions,
            )
        return {name: value for name, value in config.items() if value is not None}


class TopicLookup:
    """Fetches a client's metadata for each topic before its first use.

    Left to itself, librdkafka looks up a topic that is new to it only once a second.
    """

    def __init__(self) -> None:
        self._known: set[str] = set()

    def ensure(
        self, client: Consumer | Producer, wanted: Iterable[TopicPartition], timeout: Callable[[], float]
    ) -> None:
        """`timeout` gives the seconds allowed for the next request."""
        for topic in {each.topic for each in wanted} - self._known:
            client.list_topics(topic, timeout())
            self._known.add(topic)


def close_consumer(consumer: Consumer) -> None:
    """`Consumer.close` takes no timeout, and waits long for a broker that is gone."""

    def close() -> None:
        with suppress(KafkaException, RuntimeError):
            consumer.close()

    closing = threading.Thread(target=close, daemon=True)
    closing.start()
    closing.join(CLOSE_SECONDS)
