"""Machine code is kept, and is never that of an earlier source."""

import os
import subprocess
import sys

MAIN = """
import sys
from streamer import compiled
from rules import doubled

compiled.entry_points._entry_points.clear()  # Streamer's own take long

@compiled.function("(int64,)")
def answer(number):
    return doubled(number)

assert answer(4) and "numba" not in sys.modules
compiled.note_work(10**6)
[entry] = compiled.entry_points._entry_points
print(answer(4), len(entry.machine_code.stats.cache_hits), "numba.np.linalg" in sys.modules)
"""
RULES = """
from streamer import compiled
FACTOR = {}

@compiled.helper
def doubled(number):
    return FACTOR * number
"""


def test_code_is_compiled_once_and_again_when_a_constant_in_another_file_changes(tmp_path):
    def run(factor):
        (tmp_path / "rules.py").write_text(RULES.format(factor))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": "0"}
        command = [sys.executable, "-B", str(tmp_path / "main.py")]
        return subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout

    (tmp_path / "main.py").write_text(MAIN)
    assert [run(2), run(2), run(3)] == ["8 0 True\n", "8 1 False\n", "12 0 True\n"]
