"""Reading the state beside a worker: its progress is no damage, and does not hide any."""

from contextlib import closing

import pytest

from streamer.log.port import Interrupted, TopicPartition
from streamer.worker.state.framing import Damaged
from streamer.worker.state.restore import StateReader, read_state
from tests.worker.rig import Rig


def after_reading_the_journal(monkeypatch, action):
    """Once, when the next reader gets there."""
    catch_up = StateReader.catch_up

    def interrupted(reader, partition):
        catch_up(reader, partition)
        monkeypatch.setattr(StateReader, "catch_up", catch_up)
        action()

    monkeypatch.setattr(StateReader, "catch_up", interrupted)


def abort_a_write(rig):
    def fail(_):
        raise Interrupted("cut off")

    record = [(None, b"aborted", 0, ())]
    with closing(rig.log.writer("predecessor")) as writer, pytest.raises(Interrupted):
        writer.commit({TopicPartition(topic, 0): record for topic in rig.topics.state}, fail)


@pytest.mark.parametrize("follows_an_abort", [False, True])
def test_a_first_snapshot_that_comes_during_the_read_is_found(follows_an_abort, monkeypatch):
    rig = Rig(partitions=1)
    if follows_an_abort:
        abort_a_write(rig)
    rig.costs({"id": "q", "product": "tea", "cost": 5})
    after_reading_the_journal(monkeypatch, rig.run)

    (partition,) = read_state(rig.log, rig.topics)

    assert [account.decisions for account in partition.shop.rows] == [1]


def test_damage_is_reported_while_the_journal_grows(monkeypatch):
    rig = Rig(partitions=1)
    rig.costs({"id": "q", "product": "tea", "cost": 5})
    rig.run()
    rig.send(rig.topics.journal, (None, b"junk"))
    catch_up = StateReader.catch_up

    def beside_a_writer(reader, partition):
        rig.send(rig.topics.journal, (None, b"more"))
        catch_up(reader, partition)

    monkeypatch.setattr(StateReader, "catch_up", beside_a_writer)
    with pytest.raises(Damaged, match="damaged journal record"):
        read_state(rig.log, rig.topics)
