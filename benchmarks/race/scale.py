"""What a remembered decision takes, and the memory, snapshots and restore of a large state."""

import time
from collections.abc import Iterator
from contextlib import closing
from itertools import pairwise
from statistics import median

from benchmarks.race.bench import Bench, Run, partitions_of
from benchmarks.race.figures import Figure
from benchmarks.race.process import Process
from benchmarks.race.traffic import COSTS_A_SECOND, PARTITIONS, Traffic
from streamer.worker.runtime import bandit_merge
from streamer.worker.state.checkpoints import copied_checkpoints
from streamer.worker.state.restore import StateReader

PRODUCTS = 100_000
FEW = 4000  # remembered decisions: enough for every sale to find its own
ENOUGH = 400_000
AHEAD = 500_000  # cost events that are written before the worker needs them


def _remembering(decisions: int) -> str:
    return f"[limits]\nremembered = {decisions // PARTITIONS}"


def remembered(bench: Bench, client: str, decisions: int) -> Iterator[Figure]:
    """Two workers drain one backlog, and differ only in how much of it they remember."""
    most, sizes = decisions * 9 // 10, []  # so that every partition reaches its limit
    for limit in (FEW, most):
        with (
            Run(bench, bench.backlog(decisions, 1000), client, _remembering(limit)) as run,
            run.streamer() as worker,
        ):
            worker.wait_for(lambda: run.committed() == 2 * decisions, every=0.2)
            time.sleep(1)  # a snapshot may be under way
            sizes.append(worker.megabytes())
        yield Figure(f"Resident MB, remembering {limit:,} decisions", sizes[-1])
    # Resident memory varies by a few megabytes from run to run, which a short backlog would only measure.
    target = {"at_most": 100} if most >= ENOUGH else {"note": "too few to judge"}
    yield Figure("Bytes for a decision with its sale", 1e6 * (sizes[1] - sizes[0]) / (most - FEW), **target)


def measure(bench: Bench, client: str, decisions: int, longer: float) -> Iterator[Figure]:
    """Remembers `decisions`, in a run of `longer` times as many."""
    total = int(longer * decisions)
    traffic = Traffic(PRODUCTS, time.time() - total / COSTS_A_SECOND)
    with bench.inputs() as inputs, Run(bench, inputs, client, _remembering(decisions)) as run:
        bench.write(inputs, traffic, min(total, AHEAD))
        with run.streamer() as worker:
            _feed(bench, run, worker, traffic, decisions, total)
            early = worker.peak_megabytes()
            yield Figure(f"Peak MB after {decisions:,} decisions", early, at_most=1000)
            _feed(bench, run, worker, traffic, total, total)
            late, snapshots = worker.peak_megabytes(), worker.logged("Saved a snapshot")
        # Seen from the broker, so that it also shows a pause which the worker does not count as a snapshot's.
        gaps = [after - before for before, after in pairwise(bench.times_written(run.topics.journal))] or [0]
        yield Figure("Longest time between journal entries, ms", max(gaps), f"median {median(gaps):.0f}")
        if longer > 1:
            yield Figure(f"Peak MB after {total:,}", late, at_most=1000)
            yield Figure(f"A run {longer:g} times as long / the first", late / early, at_most=1.05)

        with run.streamer() as heir:  # after kill -9, so that there is journal to read
            heir.started()
            line = heir.logged("Pricing")[0]
            if len(line["restored"]) < PARTITIONS:
                raise RuntimeError(f"The worker began with only some partitions restored: {line}")
            yield Figure("Restore after kill -9, s", line["seconds"], at_most=10)
            time.sleep((PARTITIONS + 2) * bandit_merge.INTERVAL)  # until its partitions are in one bandit
            yield Figure("Peak MB of the restore", heir.peak_megabytes(), at_most=1000)

        if not snapshots:
            yield Figure("Snapshots", 0, "the run is too short")
            return
        pauses = [1000 * line["longest_pause"] for line in snapshots]
        yield Figure("Median pause for a snapshot, ms", median(pauses), f"of {len(pauses)} snapshots")
        yield Figure("Longest pause for a snapshot, ms", max(pauses), at_most=100)
        copies = _checkpoint_bytes(bench, run)
        saved = sum(line["bytes"] for line in snapshots) + copies
        journal = bench.bytes_in(run.topics.journal) - copies
        yield Figure("MB in the largest snapshot", max(line["bytes"] for line in snapshots) / 1e6)
        yield Figure("Bytes of journal an event", journal / (2 * total))
        yield Figure("Bytes of snapshots an event", saved / (2 * total), f"{copies / saved:.0%} are copies")
        yield Figure("Snapshots / journal", saved / journal, at_most=2)


def _feed(bench: Bench, run: Run, worker: Process, traffic: Traffic, until: int, total: int) -> None:
    """Keep a backlog ahead of the worker, and delete behind it, until it has made so many decisions."""
    trimmed = 0

    def is_there() -> bool:
        nonlocal trimmed
        offsets = bench.log.committed(run.group, run.inputs)
        done = sum(offsets.values()) // 2
        if done >= until:
            return True
        bench.write(run.topics, traffic, min(total, done + AHEAD))
        if done > trimmed + AHEAD:
            written = bench.log.bounds(partitions_of(run.topics.decisions))
            for tp, offset in (offsets | {tp: bounds.stable for tp, bounds in written.items()}).items():
                bench.log.trim(tp, offset)
            trimmed = done
        return False

    worker.wait_for(is_there, every=0.2, seconds=600 + until / 1000)


def _checkpoint_bytes(bench: Bench, run: Run) -> int:
    """Snapshots that were copied into the journal for audits. They count as snapshots, not as journal."""
    with closing(StateReader(bench.log, run.topics)) as reader:
        return sum(
            len(part.body)
            for journal in partitions_of(run.topics.journal)
            for checkpoint in copied_checkpoints(reader, journal)
            for framed in (*checkpoint.pieces, checkpoint.snapshot)
            for part in framed.parts
        )
