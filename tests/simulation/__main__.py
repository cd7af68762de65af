"""python -m tests.simulation [--schedules N] [--seed FIRST]

It goes on after a failure. At its end, or when it is stopped, it lists the seeds that failed.
"""

import argparse
import gc
import logging
import signal
import subprocess
import sys
import time
import traceback
from collections import Counter
from pathlib import Path
from threading import Event

from streamer import compiled
from tests.simulation.release import released
from tests.simulation.schedule import Schedule

REPORT_EVERY = 100  # schedules
LONGEST = 300  # seconds of CPU for one schedule, which may have to compile first


def main():
    parser = argparse.ArgumentParser(description="Run seeded schedules of faults on the in-memory log.")
    parser.add_argument("--schedules", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0, help="of the first schedule")
    options = parser.parse_args()
    logging.disable()
    sys.stdout.reconfigure(line_buffering=True)  # so that a run that is cut short can be counted
    print(f"Commit {commit()}")
    if not released():
        print("The repository's history lacks the last release, so no schedule has an upgrade.")
    if options.schedules >= REPORT_EVERY:
        compiled.load()
    gc.freeze()  # or the collector goes through all that is imported, again and again
    gc.set_threshold(200_000)
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    signal.signal(signal.SIGVTALRM, give_up)
    happened, failed, started = Counter(), [], time.process_time()
    for done, seed in enumerate(range(options.seed, options.seed + options.schedules), 1):
        schedule = Schedule(seed)
        if problems := problems_of(schedule):
            failed.append(seed)
            print(f"Seed {seed} fails. Repeat it: python -m tests.simulation --seed {seed} --schedules 1")
            print(*problems[:5], sep="\n")
        happened.update(what for _, what, _ in schedule.trace)
        if options.schedules == 1:
            print(*(f"turn {turn}: {what} {step}" for turn, what, step in schedule.trace), sep="\n")
        is_last = done == options.schedules or stop.is_set()
        if done % (10 * REPORT_EVERY) == 0 or is_last:
            print(", ".join(f"{what} {count:,}" for what, count in happened.most_common()))
        if done % REPORT_EVERY == 0 or is_last:
            counts, seconds = f"{done:,} schedules, {len(failed)} failed", time.process_time() - started
            print(f"Seeds {options.seed} to {seed}: {counts}, {seconds:.0f} s of CPU")
        if is_last:
            break
    if failed:
        return f"FAILED: seeds {' '.join(map(str, failed))}"
    return "Stopped early." if stop.is_set() else 0


def problems_of(schedule):
    signal.setitimer(signal.ITIMER_VIRTUAL, LONGEST)
    try:
        return schedule.run()
    except Exception:
        return [traceback.format_exc()]
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def give_up(*_):
    """A worker that loops without calling the log would otherwise end the whole run."""
    raise AssertionError(f"the schedule was not over after {LONGEST} s of CPU")


def commit():
    command = ["git", "describe", "--always", "--dirty"]
    found = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True, check=False)
    return found.stdout.strip() or "unknown"


sys.exit(main())
