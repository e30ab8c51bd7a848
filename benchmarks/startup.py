"""Whole-process time and peak memory, cold and warm (Linux): python benchmarks/startup.py"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

BDRIS = [sys.executable, "-m", "pymanopt_bdris"]
SOLVES = {
    "`bdris solve`": [],
    "The same at 30 dBW": ["--power", "30dBW", "--streams", "2"],
    "M = 10,000, fully connected": ["--scenario", "elements=10000", "--streams", "1"],
}
SCRIPT = [*BDRIS, "solve", *SOLVES["The same at 30 dBW"], "--groups", "4", "--starts", "4"]


def run(command: list[str], cache: str) -> tuple[float, float, bool]:
    """Seconds, megabytes, and whether it compiled."""
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    with tempfile.TemporaryFile() as said:
        process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=said)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, _ = time.perf_counter() - start, said.seek(0)
        if status:
            sys.exit(said.read().decode())
        return seconds, usage.ru_maxrss / 1024, b"Compiling" in said.read()


def typical(command: list[str], cache: str | None = None) -> tuple[float, float]:
    """The median of five runs, each with an empty cache unless one is given."""
    runs = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as empty:
            runs.append(run(command, cache or empty)[:2])
    return statistics.median_low(runs)


def main() -> None:
    yardstick, _ = typical([sys.executable, "-c", "import scipy.optimize"])
    print(f"Importing scipy.optimize takes {yardstick:.2f} s.")
    with tempfile.TemporaryDirectory() as cache:
        compiling, megabytes, _ = run([*BDRIS, "warm-up"], cache)
        print(f"Compiling everything takes {compiling:.0f} s and {megabytes:.0f} MB.\n")
        print("| Run | Nothing compiled | In yardsticks | Compiled | Memory |\n" + "|---" * 5 + "|")
        for name, flags in SOLVES.items():
            cold, _ = typical([*BDRIS, "solve", *flags])
            warm, megabytes = typical([*BDRIS, "solve", *flags], cache)
            print(
                f"| {name} | {cold:.1f} s | {cold / yardstick:.1f} | {warm:.1f} s "
                f"| {megabytes:.0f} MB |",
                flush=True,
            )
        compiled, _ = typical(SCRIPT, cache)
    with tempfile.TemporaryDirectory() as cache:
        lost = []
        while not (ran := run(SCRIPT, cache))[2]:
            lost.append(ran[0] - compiled)
    print(
        f"\nA script that is run again and again compiles on run {len(lost) + 1}. Until then it "
        f"loses {sum(lost):.0f} s, or {sum(lost) / compiling:.0%} of a compilation."
    )


if __name__ == "__main__":
    main()
