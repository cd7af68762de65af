"""How a deployment's records are read and written, for the worker and all that reads its topics after it."""

from collections.abc import Collection, Mapping, Sequence

import msgspec
from msgspec.structs import replace

from streamer.core.events.decode import Decoder
from streamer.core.events.keys import Load
from streamer.core.events.mapping import Format
from streamer.core.events.types import BadEvent, Decision, SourceRecord
from streamer.core.join.decisions import json_lines
from streamer.log.columns import Fields
from streamer.serialization import DecisionSerializer, Deserializer, SchemaRegistry, is_framed
from streamer.settings.model import Settings

# Protobuf cannot tell a plain number that was never set from zero. In these fields, zero would do harm.
_UNSET_IF_ZERO = ("id", "decision", "time", "override", "segment", "category", "customer", "price")

_json = msgspec.json.Encoder(decimal_format="number")


def json_decisions(decisions: Sequence[Decision]) -> Fields:
    return Fields.of_lines(json_lines(decisions))


class Codec:
    """Keeps the schemas that it has met, for one thread.

    Making one asks no registry. Its methods and its decoders may raise `RegistryUnavailable`.
    """

    def __init__(self, settings: Settings) -> None:
        self.topics = topics = settings.topics
        self._settings = settings
        formats, fields, registry = settings.formats, settings.fields, settings.schema_registry
        self.registry = (
            SchemaRegistry(registry.with_password()) if registry and formats.needs_registry else None
        )
        self._loads = {
            topics.costs: self._load(formats.costs, _last_steps(fields.costs, _UNSET_IF_ZERO)),
            topics.sales: self._load(formats.sales, _last_steps(fields.sales, (*_UNSET_IF_ZERO, "cost"))),
            topics.decisions: self._load(formats.decisions, ()),
        }
        self._serializer = None
        if self.registry and formats.decisions != "json":
            self._serializer = DecisionSerializer(formats.decisions, self.registry, topics.decisions)

    def decoders(self, context_names: Collection[str] = ()) -> dict[str, Decoder]:
        """By the name of the cost topic and of the sales topic."""
        fields, formats, topics = self._settings.fields, self._settings.formats, self.topics
        names = context_names or self._settings.catalog.context_names()
        return {
            topics.costs: Decoder("costs", fields, formats, names, self._loads[topics.costs]),
            topics.sales: Decoder("sales", fields, formats, (), self._loads[topics.sales]),
        }

    def register_decisions(self) -> None:
        """Once this has returned, `encode_decisions` raises nothing."""
        if self._serializer:
            self._serializer.schema_id()

    def encode_decisions(self, decisions: Sequence[Decision]) -> Fields:
        if self._serializer and decisions:
            return Fields.of(self._serializer.dump(decisions))
        return json_decisions(decisions)

    def as_json(self, record: SourceRecord) -> SourceRecord:
        """With JSON for a value in its topic's format. Any other stays, such as one from before a change."""
        load = self._loads.get(record.topic)
        if load is None or not record.value or not is_framed(record.value):
            return record
        try:
            return replace(record, value=_json.encode(load(record.value)))
        except BadEvent:
            return record

    def _load(self, format: Format, unset_if_zero: Collection[str]) -> Load | None:
        if self.registry is None or format == "json":
            return None
        return Deserializer(format, self.registry, unset_if_zero).load


def _last_steps(paths: Mapping[str, str], names: Collection[str]) -> list[str]:
    return [paths.get(name, name).rpartition(".")[2] for name in names]
