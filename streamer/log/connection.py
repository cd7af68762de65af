"""How to reach a cluster: the client's part of the `[kafka]` settings."""

import re
from collections.abc import Iterator
from typing import Literal

from msgspec import Struct, field

from streamer.errors import InputError
from streamer.log.options import check as check_options

# These belong in the environment, or in the file named by the setting of the same name plus `_file`.
SECRETS = ("sasl_password", "ssl_key_password")

ADDRESS = re.compile(r"(?:\[(?P<v6>[0-9a-fA-F:.]+)\]|(?P<host>[\w.-]+))(?::(?P<port>\d{1,5}))?")
EXTENSION = re.compile(r"[A-Za-z]+\0[ -~]+")  # a name and its value, by RFC 7628
Address = tuple[str, int]


class Connection(Struct, frozen=True, kw_only=True):
    bootstrap_servers: str = "localhost:9092"
    client: Literal["kafka-python", "confluent-kafka"] = "kafka-python"
    session_timeout: float = 10.0
    transaction_timeout: float = 20.0  # outlasts a broker's failover, which by default takes up to 12 s
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    ssl_ca_file: str | None = None
    ssl_cert_file: str | None = None
    ssl_key_file: str | None = None
    ssl_key_password: str | None = None
    ssl_key_password_file: str | None = None
    ssl_check_hostname: bool = True
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = None
    sasl_username: str | None = None
    sasl_password: str | None = None
    sasl_password_file: str | None = None
    sasl_token_provider: str | None = None
    sasl_extensions: dict[str, str] = field(default_factory=dict)
    options: dict[str, str | int | float | bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.addresses()
        check_options(self.client, self.options)
        for name in ("session_timeout", "transaction_timeout"):
            if not 1 <= getattr(self, name) <= 3600:
                raise InputError(f"{name} must be between 1 second and 1 hour, not {getattr(self, name):g}s.")
        for name in SECRETS:
            if getattr(self, name) and getattr(self, f"{name}_file"):
                raise InputError(f"Both {name} and {name}_file are set. Keep one.")
        # Left to pass, these would connect with less protection than the settings seem to promise.
        for prefix, used, protocols in (
            ("ssl_", self.tls, '"SSL" or "SASL_SSL"'),
            ("sasl_", self.sasl, '"SASL_SSL" or "SASL_PLAINTEXT"'),
        ):
            for name in self.__struct_fields__:
                if name.startswith(prefix) and isinstance(getattr(self, name), str) and not used:
                    raise InputError(f"{name} is set, so security_protocol must be {protocols}.")
        if self.ssl_key_file and not self.ssl_cert_file:
            raise InputError("ssl_key_file needs ssl_cert_file, the certificate that goes with the key.")
        if self.sasl_extensions and self.sasl_mechanism != "OAUTHBEARER":
            raise InputError('sasl_extensions is set, so sasl_mechanism must be "OAUTHBEARER".')
        for name, value in self.sasl_extensions.items():
            if name == "auth" or not EXTENSION.fullmatch(f"{name}\0{value}"):
                raise InputError(
                    f"sasl_extensions: {name!r} must be a name of letters alone, other than auth, "
                    "with printable ASCII for its value."
                )
        if self.sasl:
            self._check_sasl()

    def _check_sasl(self) -> None:
        if self.sasl_mechanism is None:
            raise InputError(f"{self.security_protocol} needs a sasl_mechanism, such as SCRAM-SHA-512.")
        if self.sasl_mechanism == "OAUTHBEARER":
            if not re.fullmatch(r"[\w.]+:[\w.]+", self.sasl_token_provider or ""):
                raise InputError('OAUTHBEARER needs sasl_token_provider = "module:callable".')
        elif not self.sasl_username or not (self.sasl_password or self.sasl_password_file):
            raise InputError(
                f"{self.sasl_mechanism} needs sasl_username, and a password in "
                "STREAMER_KAFKA_SASL_PASSWORD or sasl_password_file."
            )

    @property
    def tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    @property
    def sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    @property
    def heartbeat_interval(self) -> float:
        """A member hears of a rebalance only by its heartbeat, so this bounds the time to take over."""
        return min(0.2, self.session_timeout / 4)

    def addresses(self) -> list[Address]:
        found = []
        for server in self.bootstrap_servers.split(","):
            match = ADDRESS.fullmatch(server.strip())
            if not match or not 0 < int(match["port"] or 9092) < 65536:
                shown = re.sub(r".*@", "***@", server.strip())
                raise InputError(f"bootstrap_servers takes HOST:PORT, or several with commas, not {shown!r}.")
            found.append((match["v6"] or match["host"], int(match["port"] or 9092)))
        return found

    def __rich_repr__(self) -> Iterator[tuple[str, object]]:  # type: ignore[override]
        for name in self.__struct_fields__:
            value = getattr(self, name)
            if name == "options":  # a proxy's address, for one, can hold a password
                value = dict.fromkeys(value, "***")
            yield name, "***" if name in SECRETS and value else value

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self.__rich_repr__())
        return f"{type(self).__name__}({fields})"
