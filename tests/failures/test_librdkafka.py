"""What librdkafka does now and then while a broker restarts, here made to happen every time."""

import threading
from concurrent.futures import Future
from contextlib import closing

from confluent_kafka import OFFSET_INVALID, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from streamer.log.confluent import writer
from streamer.log.connect import connect
from streamer.log.port import TopicPartition
from tests.failures.shorthand import cost, decided
from tests.worker.rig import until


def test_a_commit_goes_through_when_librdkafka_never_comes_back_from_sending_offsets(kafka, monkeypatch):
    stuck, over = threading.Event(), threading.Event()

    class StuckOnce(Producer):
        def send_offsets_to_transaction(self, *arguments):
            if stuck.is_set():
                return super().send_offsets_to_transaction(*arguments)
            stuck.set()
            return over.wait()

    monkeypatch.setattr(writer, "Producer", StuckOnce)
    kafka.configure(kafka={"client": "confluent-kafka"})
    kafka.costs(cost("a"))
    worker = kafka.start()
    try:
        assert until(lambda: decided(kafka)) == ["a"]
        assert stuck.is_set()
        assert worker.metrics.registry.get_sample_value("streamer_aborts_total") == 0
    finally:
        over.set()


def test_a_group_is_described_though_the_client_clings_to_a_dead_coordinator(kafka, monkeypatch):
    describe, clients = AdminClient.describe_consumer_groups, []

    def never_for_the_first_client(client, *arguments, **options):
        clients.append(client)
        if client is clients[0]:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        return describe(client, *arguments, **options)

    monkeypatch.setattr(AdminClient, "describe_consumer_groups", never_for_the_first_client)
    kafka.configure(kafka={"client": "confluent-kafka"})
    with closing(connect(kafka.settings.connection)) as log:
        assert log.members(kafka.settings.consumer.group) == 0


def test_topics_are_found_though_the_client_clings_to_a_frozen_broker(kafka, monkeypatch):
    kafka.configure(kafka={"client": "confluent-kafka"})

    def never_listed(topic, timeout):
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

    with closing(connect(kafka.settings.connection)) as log:
        clinging = log._admin.client
        clinging.list_topics = never_listed
        clinging.describe_topics = lambda topics, **_: {name: Future() for name in topics.topic_names}
        assert kafka.topics.journal in log.partitions([kafka.topics.journal])
        assert log._admin.client is not clinging


def test_an_offset_that_librdkafka_left_blank_is_not_taken_for_an_empty_log(kafka, monkeypatch):
    list_offsets = AdminClient.list_offsets

    def blank_once(*arguments, **options):
        monkeypatch.undo()
        futures = list_offsets(*arguments, **options)
        for future in futures.values():
            future.result().offset = OFFSET_INVALID
        return futures

    kafka.configure(kafka={"client": "confluent-kafka"})
    place = TopicPartition(kafka.topics.journal, 0)
    with closing(connect(kafka.settings.connection)) as log:
        monkeypatch.setattr(AdminClient, "list_offsets", blank_once)
        assert log.bounds([place]) == {place: (0, 0, 0)}
