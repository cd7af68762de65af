"""`streamer compile`"""

import importlib
import time

import typer

from streamer import compiled

_WITH_COMPILED_CODE = (
    "streamer.core.shop",
    "streamer.log.partitioner",
    "streamer.log.kafka_python.record_bodies",
)


def command() -> None:
    """Compile the inner loops, so that a worker's first start is quick too."""
    started = time.monotonic()
    for module in _WITH_COMPILED_CODE:
        importlib.import_module(module)
    compiled.load()
    typer.echo(f"The compiled code is ready, after {time.monotonic() - started:.0f} s.")
