"""Replay from topics against the live worker on one backlog, and the memory of `compare`."""

import json
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import nan
from statistics import median
from typing import NamedTuple

from benchmarks.race.bench import PARTITIONS, Bench, Run
from benchmarks.race.figures import Figure, ratio, spread
from streamer.replay.evaluation.join_topics import LEAST_REMEMBERED

COMMANDS = ("output", "topic", "verify")
WORKER = "The worker"


class Usage(NamedTuple):
    """Of a whole process, its start included."""

    seconds: float
    cpu_seconds: float
    megabytes: float
    anonymous: float = nan  # megabytes, without mapped files, whose pages the system can take back


def _work(run: Run) -> Usage:
    events = run.events()
    with run.streamer() as worker:
        worker.wait_for(lambda: run.committed() >= events, every=0.1)
        return Usage(time.time() - worker.launched, worker.cpu_seconds(), worker.peak_megabytes())


def _replay(run: Run, decisions: int, *arguments: str) -> Usage:
    with run.streamer("replay", *arguments, "--json") as process:
        megabytes = process.finish()
        usage = Usage(time.time() - process.launched, process.cpu_seconds(), *megabytes)
    if (found := json.loads(process.output())["decisions"]) != decisions:
        raise RuntimeError(f"replay {' '.join(arguments)} took {found:,} decisions, not {decisions:,}.")
    return usage


def measure(
    bench: Bench, client: str, commands: Sequence[str], decisions: int, runs: int
) -> Iterator[Figure]:
    usages: dict[str, list[Usage]] = defaultdict(list)
    for _ in range(runs):
        with Run(bench, bench.backlog(decisions, 1000), client) as run:
            usages[WORKER].append(_work(run))
            every = {
                "output": ("run", "--output", "decisions.jsonl", "--listen", "127.0.0.1:0"),
                "topic": ("run", "--topic", run.scratch, "--listen", "127.0.0.1:0"),
                "verify": ("verify",),
            }
            for arguments in (every[name] for name in commands):
                usages[" ".join(["replay", *arguments[:2]])].append(_replay(run, decisions, *arguments))
    worker_seconds, worker_cpu, *_ = zip(*usages[WORKER], strict=True)
    for name, each in usages.items():
        seconds, cpu, megabytes, _ = zip(*each, strict=True)
        yield Figure(f"{name}: s", median(seconds), spread(seconds))
        yield Figure("  peak MB", median(megabytes), spread(megabytes))
        if name != WORKER:
            target = {"at_least": 1} if "run" in name else {}
            yield ratio("  speed / the worker's", worker_seconds, seconds, **target)
            yield ratio("  the same by CPU time", worker_cpu, cpu)


def compare(bench: Bench, client: str, decisions: int) -> Iterator[Figure]:
    """The same command on a history and on one a quarter as long.

    Both go well past `limits.remembered`, up to which each decision takes what a remembered one does.
    """
    counts, peaks = (decisions // 4, decisions), []
    remembered = max(decisions // 10, LEAST_REMEMBERED)
    limit = f"[limits]\nremembered = {remembered // PARTITIONS}"
    yield Figure("Decisions remembered at a time", remembered)
    for count in counts:
        with Run(bench, bench.backlog(count, 1000), client, limit) as run:
            _work(run)
            usage = _replay(run, count, "compare", "--policy", "fixed:12", "--policy", "markup:2")
        peaks.append(usage.anonymous)
        yield Figure(f"compare, {count:,} decisions: peak MB", usage.megabytes, f"in {usage.seconds:.1f} s")
        yield Figure("  without mapped files", usage.anonymous)
    yield Figure("Bytes for each further decision", 1e6 * (peaks[1] - peaks[0]) / (counts[1] - counts[0]))
