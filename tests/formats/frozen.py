"""Reads a deployment frozen under one policy version. Its folder, `policy-N`, holds:

settings.json       the workers' settings
topics.msgpack.xz   the journal, the snapshots and the decisions, and how long each input was
export.state        the same state, as `streamer state export` wrote it
beliefs.json        what that version had booked, remembered and learned by then
sequel.json.xz      the events of the following weeks, and the decisions that it went on to make
"""

import json
import lzma
from collections import defaultdict
from math import isnan
from pathlib import Path

import msgspec
import numpy as np

from streamer.worker.admin.import_state import import_state
from streamer.worker.admin.product_summary import summarise
from streamer.worker.state.restore import read_state
from streamer.worker.state.state_file import read_state_file
from tests.worker.rig import Rig

COSTS = [2.0, 4.0, 6.0, 8.0, 10.0]


def folder_of(version):
    return Path(__file__).parent / f"policy-{version}"


def read(path):
    if path.suffix != ".xz":
        return json.loads(path.read_bytes())
    decode = msgspec.msgpack.decode if ".msgpack" in path.suffixes else json.loads
    return decode(lzma.decompress(path.read_bytes()))


def upgraded(folder):
    """A rig on the topics that the frozen workers left."""
    rig, frozen = Rig(**read(folder / "settings.json")), read(folder / "topics.msgpack.xz")
    # The inputs have all been read, so tombstones can stand in for them.
    for topic, number, length in frozen["inputs"]:
        rig.send(topic, *[(None, None)] * length, partition=number)
    # Each part of the state was a transaction of its own, as here, so it lands at the offset that it had.
    for topic, number, timestamp, key, value in frozen["records"]:
        rig.now = timestamp / 1000
        rig.send(topic, (key, value), partition=number)
    rig.now = frozen["time"]
    return rig


def imported(folder):
    """A rig on new topics, into which the frozen export has been imported."""
    rig = Rig(**read(folder / "settings.json"))
    rig.now = read(folder / "topics.msgpack.xz")["time"]
    import_state(rig.log, rig.settings, read_state_file(folder / "export.state"), now=rig.now)
    return rig


def beliefs(rig):
    """By product. Each estimate is followed by the ends of its 90% interval."""
    partitions = read_state(rig.log, rig.topics)
    found = {
        name: {
            "books": [each.decisions, each.units, each.profit],
            "outcomes": {f"{at.price:g}": at.outcomes for at in each.prices},
            "demand": {f"{at.price:g}": [at.demand, at.lower, at.upper] for at in each.prices},
        }
        for name, each in summarise(partitions).items()
    }
    for shop in (partition.shop for partition in partitions):
        remembered = defaultdict(list)
        for window in shop.store:
            figures = (each.of(window) for each in (shop.store.price, shop.store.cost, shop.store.units))
            remembered[window.row].append([shop.store.key(window), *figures])
        for name, account in shop.accounts.items():
            [estimates] = shop.bandit.estimates(np.array([account.row])).tolist()
            best = shop.bandit.price_map(account.row, np.array(COSTS)).tolist()
            best = [None if isnan(price) else price for price in best]  # no allowed price is profitable
            found[name] |= {
                "remembered": sorted(remembered[account.row]),
                "regret": estimates[:3],
                "uplift": estimates[3:],
                "best_price_by_cost": {f"{cost:g}": price for cost, price in zip(COSTS, best, strict=True)},
            }
    return found
