"""`streamer replay run`."""

import threading
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from math import inf
from pathlib import Path
from typing import Annotated, Any

import typer
from msgspec.structs import replace

from streamer.cli.replay import options
from streamer.cli.replay.ranges import From, To
from streamer.cli.shared import Bootstrap, Config, Json, err, out, print_json, settings_from, stop_on_signals
from streamer.core.join.result import Result
from streamer.core.state.books import NANO
from streamer.errors import InputError
from streamer.log.connect import connect
from streamer.replay.evaluation.profit_series import ProfitSeries
from streamer.replay.report import write_report
from streamer.replay.topics.monitoring import DEFAULT_LISTEN, ReplayMonitor
from streamer.replay.topics.ranges import Range
from streamer.replay.topics.run import Replay
from streamer.replay.topics.sinks import Sink, to_file, to_topic
from streamer.replay.topics.throttle import throttled
from streamer.settings.values import duration
from streamer.worker.service import relax_collector

INTERRUPTED = 130


def command(
    start: From = None,
    end: To = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the decisions here, as JSON Lines.")
    ] = None,
    topic: Annotated[
        str | None, typer.Option(metavar="NAME", help="Write them to this scratch topic.")
    ] = None,
    speed: Annotated[
        float | None, typer.Option(metavar="N", help="N times as fast as it happened. [default: flat out]")
    ] = None,
    report: options.Report = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help='For metrics, or "off". [default: 127.0.0.1:9465]')
    ] = None,
    linger: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION",
            help="Serve metrics this long afterward. [default: one more scrape, if scraped]",
        ),
    ] = None,
    config: Config = None,
    bootstrap: Bootstrap = None,
    json: Json = False,
) -> None:
    """Price history again: what the policy suggests, beside what was charged."""
    if speed is not None and not 0 < speed < inf:
        raise InputError(
            f"--speed must be a positive number, such as 3600 for an hour a second, not {speed:g}."
        )
    lingering = None if linger is None else duration("--linger", linger, zero=True)
    settings = settings_from(config, bootstrap, listen)
    within = Range.parse(start, end, settings)
    options.check_outputs([config or Path("streamer.toml")], output, report)
    if settings.metrics.address and not listen:  # metrics.listen is the live worker's
        settings = replace(settings, metrics=replace(settings.metrics, listen=DEFAULT_LISTEN))
    address = settings.metrics.address
    relax_collector()

    with ExitStack() as stack:
        log = stack.enter_context(closing(connect(settings.connection)))
        replay = Replay(log, settings, within)
        monitor, series = ReplayMonitor(replay, settings), ProfitSeries()
        port = stack.enter_context(monitor.serving(or_any_port=not listen))
        sinks: list[Sink] = []
        if topic is not None:
            sinks.append(stack.enter_context(to_topic(log, settings, topic)))
        if output:
            sinks.append(stack.enter_context(to_file(output)))
        if address:
            err.print(f"Metrics are at http://{address[0]}:{port}/metrics")
        stop = stop_on_signals()
        _play(replay, speed, sinks, monitor, series if report else None, stop)

        figures = _figures(replay, monitor.finish(), complete=not stop.is_set())
        if report:
            source = f"{settings.topics.costs} and {settings.topics.sales}"
            write_report(
                report,
                "History, priced again",
                source,
                replay.shop,
                series,
                figures={f"Estimated {name}": text for name, text in _estimates(figures).items()},
                notes=replay.notes,
            )
        options.tell(options.remarks(replay.notes, figures["skipped_records"][: options.SKIPS_SHOWN]))
        (print_json if json else _print)(figures)
        out.file.flush()
        if stop.is_set():
            raise typer.Exit(INTERRUPTED)
        if address and (lingering or (lingering is None and monitor.owes_a_scrape)):
            err.print("Serving the last figures. Ctrl-C ends that.")
            monitor.linger(lingering, stop)


class _Stopped(Exception):
    """Ends the reading wherever it stands."""


def _play(
    replay: Replay,
    speed: float | None,
    sinks: Sequence[Sink],
    monitor: ReplayMonitor,
    series: ProfitSeries | None,
    stop: threading.Event,
) -> None:
    def follow(result: Result) -> None:
        monitor.follow(result)
        if series:
            series.follow(result)

    with suppress(_Stopped), options.progress() as progress:

        def look_up() -> None:
            progress(f"Replaying ({replay.share_done:.0%})", replay.events)
            monitor.show()
            if stop.is_set():
                raise _Stopped

        batches = replay.batches(look_up)
        for batch in throttled(batches, speed) if speed else batches:
            look_up()
            if batch:
                result = replay.apply(batch)
                for write in sinks:
                    write(result)
                follow(result)
        follow(replay.finish())


def _figures(replay: Replay, estimates: Sequence[float], complete: bool) -> dict[str, Any]:
    return {
        "complete": complete,
        "decisions": replay.decisions,
        "sales": replay.sales,
        "products": len(replay.shop.products),
        "profit": replay.shop.nano_profit / NANO,
        "regret_estimate": estimates[0],
        "regret_lower": estimates[1],
        "regret_upper": estimates[2],
        "uplift_estimate": estimates[3],
        "uplift_lower": estimates[4],
        "uplift_upper": estimates[5],
        "price_sources": replay.price_sources,
        "repeats": replay.repeats,
        "tombstones": replay.tombstones,
        "skipped": replay.skipped.total(),
        "skipped_causes": dict(replay.skipped.most_common()),
        "skipped_records": [skip._asdict() for skip in replay.skips],
        "notes": replay.notes,
    }


def _estimates(figures: dict[str, Any]) -> dict[str, str]:
    """Uplift is left out where no product has a baseline."""
    names = ("regret", "uplift") if figures["uplift_lower"] or figures["uplift_upper"] else ("regret",)
    text, ends = "{:,.2f} (90% interval {:,.2f} to {:,.2f})", ("estimate", "lower", "upper")
    return {name: text.format(*(figures[f"{name}_{end}"] for end in ends)) for name in names}


def _print(figures: dict[str, Any]) -> None:
    def counted(counts: dict[str, int]) -> str:
        return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "none"

    lines = [
        "Cost events: {decisions:,}. Sales: {sales:,}. Products: {products:,}.",
        f"Prices by source: {counted(figures['price_sources'])}.",
        f"Left out: {counted({**figures['skipped_causes'], 'repeated': figures['repeats']})}.",
        "Profit made: {profit:,.2f}",
        *(f"{name.capitalize()} estimated: {text}" for name, text in _estimates(figures).items()),
    ]
    if not figures["complete"]:
        lines.insert(0, "Stopped before the end of the range.")
    out.print("\n".join(lines).format_map(figures), soft_wrap=True)
