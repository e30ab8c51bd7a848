"""Whole-process time and peak memory, cold and warm (Linux): python benchmarks/startup.py"""

import os
import subprocess
import sys
import tempfile
import time

RUNS = {
    "First `bdris solve`, which compiles": [],
    "Later `bdris solve`": [],
    "First against a strong Eve, which compiles more": ["--power", "40dBW"],
    "Later, M = 10,000, fully connected": ["--scenario", "elements=10000"],
}


def main() -> None:
    print("| Run | Time | Peak memory |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as cache:
        for name, flags in RUNS.items():
            start = time.perf_counter()
            process = subprocess.Popen(
                [sys.executable, "-m", "pymanopt_bdris", "solve", *flags],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                sys.exit(f"{name} failed. Run it by hand to see why.")
            seconds, megabytes = time.perf_counter() - start, usage.ru_maxrss / 1024
            print(f"| {name} | {seconds:.1f} s | {megabytes:.0f} MB |")


if __name__ == "__main__":
    main()
