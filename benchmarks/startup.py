"""The wait for a first answer (Linux): python benchmarks/startup.py [OTHER/src]

It times whole processes, with an empty cache and with a full one, and compares their designs bit
for bit. Given another checkout, it also compares a first sweep with that one's.
"""

import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

README = (Path(__file__).parents[1] / "README.md").read_text()
IMPORT = "import pymanopt_bdris as bdris\n"
DIGEST = "\nimport zlib; print(zlib.crc32(result.W.tobytes() + result.surface.blocks().tobytes()))"
SCRIPTS = {
    "The paper's problem": IMPORT + "result = bdris.solve(bdris.Scenario().draw(0), power='30dBm')",
    "The README's example": re.search(r"```python\n(.*?)```", README, re.S)[1],
    "Three users with floors": IMPORT
    + "users = bdris.Scenario(transmit_antennas=4, bob_antennas=3, bobs=3, elements=32).draw(0)\n"
    "result = bdris.solve(users, power='60dBm', group_size=4, at_least={'secrecy_rates': 2})",
}
SWEEP = """
import tempfile, pymanopt_bdris as bdris
study = {"realizations": 50, "solver": {"power": "20dBW"}, "vary": {"elements": [16, 32, 48, 64]}}
with tempfile.TemporaryDirectory() as folder:
    assert not bdris.sweep(study, folder, progress=False).failed
"""


class Timed(NamedTuple):
    seconds: float
    megabytes: float
    last_line: str


def run(script: str, cache: str | None = None, **variables: str) -> Timed:
    """Run a script, with an empty cache unless one is given. Its compiler is then stopped."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache or empty} | variables
        with Path(empty, "said").open("w+") as said:
            start, command = time.perf_counter(), [sys.executable, "-c", script]
            process = subprocess.Popen(command, env=environment, stdout=said, stderr=said)
            _, status, usage = os.wait4(process.pid, 0)
            seconds, _ = time.perf_counter() - start, said.seek(0)
            text = said.read()
        for compiler in re.findall(r"in the background \(process (\d+)\)", text):
            with suppress(ProcessLookupError):
                os.kill(int(compiler), signal.SIGKILL)
    if status:
        sys.exit(text)
    return Timed(seconds, usage.ru_maxrss / 1024, text.strip().rpartition("\n")[2])


def typical(script: str, cache: str | None = None) -> Timed:
    """The median of three runs."""
    return statistics.median_low(run(script, cache) for _ in range(3))


def main() -> None:
    yardstick = typical("import scipy.optimize").seconds
    print(f"Importing scipy.optimize takes {yardstick:.2f} s.")
    with tempfile.TemporaryDirectory() as cache:
        seconds, megabytes, _ = run(IMPORT + "bdris.warm_up()", cache)
        print(f"Compiling everything takes {seconds:.0f} s and {megabytes:.0f} MB.\n")
        print("| Run | Nothing compiled | In imports | Compiled | Memory | Same bits |")
        print("|---" * 6 + "|")
        for name, script in SCRIPTS.items():
            cold, warm = typical(script + DIGEST), typical(script + DIGEST, cache)
            plain = run(script + DIGEST, NUMBA_DISABLE_JIT="1")
            is_same = cold.last_line == warm.last_line == plain.last_line
            print(
                f"| {name} | {cold.seconds:.1f} s | {cold.seconds / yardstick:.1f} | "
                f"{warm.seconds:.1f} s | {warm.megabytes:.0f} MB | {'yes' if is_same else 'NO'} |",
                flush=True,
            )
    print(f"\nA first sweep takes {(ours := run(SWEEP).seconds):.0f} s.", flush=True)
    for other in sys.argv[1:]:
        theirs = run(SWEEP, PYTHONPATH=other).seconds
        print(f"In {other} it takes {theirs:.0f} s, or {theirs / ours:.2f} times as long.")


if __name__ == "__main__":
    main()
