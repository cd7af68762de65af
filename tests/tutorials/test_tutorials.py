"""Follows each tutorial on Apache Kafka. Only the ports differ from the page's."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from streamer.lab.broker import free_port
from streamer.lab.demo.samples import sample_settings
from tests.tutorials.transcript import Command, File, steps
from tests.worker.rig import until
from tests.worker.watched import get

TUTORIALS = Path(__file__).parents[2] / "docs" / "tutorials"
PROGRESS = re.compile(r"^Learning: [\d,]+\n", re.MULTILINE)  # which only a slow machine has time to print
LEFT_RUNNING = ("streamer broker", "streamer run")
# A reader takes longer to type these than the worker takes to catch up. The test asks again.
READ_ONLY = ("streamer prices", "streamer uplift", "streamer state show", "streamer dead-letters list")
PATIENCE = 120
FIRST_STEP, THE_REST = slice(1), slice(1, None)


class Terminals(ExitStack):
    def __init__(self, folder, kafka):
        super().__init__()
        self.folder, self.kafka, self.page = folder, kafka, free_port()
        self.commands = 0
        self.environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "STREAMER_KAFKA_BOOTSTRAP_SERVERS": f"127.0.0.1:{self.kafka}",
            "STREAMER_METRICS_LISTEN": f"127.0.0.1:{self.page}",
        }

    def follow(self, page, part):
        text = (TUTORIALS / page).read_text(encoding="utf-8")
        for step in list(steps(text.replace("127.0.0.1:9092", f"127.0.0.1:{self.kafka}")))[part]:
            if isinstance(step, File):
                (self.folder / step.name).write_text(step.text)
            elif step.line.startswith("cd "):
                self.folder /= step.line.removeprefix("cd ")
            elif step.line in LEFT_RUNNING:
                self._expect(step, self._start(step.line), again=True)
            else:
                self._expect(step, lambda line=step.line: self._run(line), step.line.startswith(READ_ONLY))
                if step.line.startswith("streamer control"):
                    self._wait_for_commands()

    def _expect(self, step, output, again):
        deadline = time.monotonic() + PATIENCE
        while not step.matches(text := output()):
            assert again, f"$ {step.line}\n{text}"
            assert time.monotonic() < deadline, f"$ {step.line}\n{text}"
            time.sleep(0.1)

    def _open(self, line, stdout):
        return subprocess.Popen(
            shlex.split(line),
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def _run(self, line):
        with self._open(line, subprocess.PIPE) as process:
            try:
                text = process.communicate(timeout=PATIENCE)[0]
            finally:
                process.kill()
        assert process.returncode == 0, f"$ {line}\n{text}"
        return PROGRESS.sub("", text)

    def _start(self, line):
        log = self.folder / f"{line}.log"
        with log.open("w") as file:
            process = self._open(f"{line} --port {self.kafka}" if line.endswith("broker") else line, file)
        self.callback(_press_ctrl_c, process)

        def output():
            assert process.poll() is None, log.read_text()
            return log.read_text()

        return output

    def _wait_for_commands(self):
        self.commands += 1
        until(lambda: f"\nstreamer_control_commands {self.commands}.0" in get(self.page, "/metrics").text)


def _press_ctrl_c(process):
    process.send_signal(signal.SIGINT)
    try:
        assert process.wait(PATIENCE) == 0
    finally:
        process.kill()


@pytest.fixture(scope="module")
def kafka(java, tmp_path_factory):
    """Both tutorials begin by starting a broker in the same way, so they share one."""
    [_] = {next(steps(page.read_text(encoding="utf-8"))) for page in TUTORIALS.glob("*.md")}
    with Terminals(tmp_path_factory.mktemp("broker"), free_port()) as terminals:
        terminals.follow("grocer.md", FIRST_STEP)
        yield terminals.kafka


def test_the_grocer_goes_from_history_to_a_measured_gain(kafka, tmp_path):
    with Terminals(tmp_path, kafka) as terminals:
        terminals.follow("grocer.md", THE_REST)
        until(lambda: "Measured uplift" in get(terminals.page, "/").text)
    assert "more than the old rule" in (terminals.folder / "uplift.html").read_text(encoding="utf-8")


def test_the_web_shop_asks_for_prices_and_reports_orders(kafka, tmp_path):
    with Terminals(tmp_path, kafka) as terminals:
        terminals.follow("web-shop.md", THE_REST)
        until(lambda: "hammock" in get(terminals.page, "/").text)


@pytest.mark.parametrize(("page", "business"), [("grocer.md", "shelf"), ("web-shop.md", "web-shop")])
def test_the_settings_that_a_tutorial_points_out_are_in_its_file(page, business):
    quoted = re.findall(r"(?m)^\| `(\w+ = .*?)`", (TUTORIALS / page).read_text(encoding="utf-8"))
    assert len(quoted) == 4
    assert [line for line in quoted if f"\n{line}" not in sample_settings(business)] == []


@pytest.mark.parametrize(
    ("output", "figures_vary", "matches"),
    [
        ("hello\nat  6.99: 12 pinned", False, True),
        ("at 6.99: 1,300 pinned", False, False),
        ("at 6.99: 1,300 pinned", True, True),
        ("at 7.99: 12 pinned", True, False),
        ("at 6.99: 12 unpinned", True, False),
        ("at 6.99: 12 pinned\nerror", True, False),
    ],
)
def test_output_that_differs_from_the_page_is_noticed(output, figures_vary, matches):
    assert Command("pin 6.99", "...\nat 6.99: 12 pinned", figures_vary).matches(output) == matches
