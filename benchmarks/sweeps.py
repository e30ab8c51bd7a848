"""What the sweep engine adds to its solves (Linux): python benchmarks/sweeps.py"""

import resource
import subprocess
import sys
import tempfile
import time

import pymanopt_bdris as bdris


def measure(count: int) -> None:
    """The plain loop runs inside the sweep, draw by draw, so that both meet the same machine."""
    scenario, seconds = bdris.Scenario(), {"draw": 0.0, "solve": 0.0, "bound": 0.0}

    def timed(name, function, *arguments):
        started = time.perf_counter()
        value = function(*arguments)
        seconds[name] += time.perf_counter() - started
        return value

    def plain(channels):
        result = timed("solve", bdris.solve, channels)
        timed("bound", lambda: result.upper_bound)

    def draw(seed):
        plain(channels := timed("draw", scenario.draw, seed))
        return channels

    bdris.warm_up()
    with tempfile.TemporaryDirectory() as folder:
        bdris.sweep({"schemes": ["FC"], "realizations": 1}, f"{folder}/warm", progress=False)
        study, started = {"schemes": ["FC"], "realizations": count}, time.perf_counter()
        bdris.sweep(study, f"{folder}/out", channels=draw, jobs=1, progress=False)
        whole = time.perf_counter() - started - seconds["solve"] - seconds["bound"]
    loop = seconds["draw"] + seconds["solve"] + seconds["bound"]
    shares = " | ".join(f"{seconds[name]:.1f} s" for name in ("draw", "solve", "bound"))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    added = (whole - loop) / seconds["solve"]
    print(f"| {count:,} | {shares} | {whole:.1f} s | {added:.0%} | {megabytes:.0f} MB |")


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(int(sys.argv[1]))
    else:
        titles = "Draws | Solves | Bounds | Whole sweep | Engine / solves | Peak memory"
        print(f"| Realisations | {titles} |\n{'|---' * 7}|", flush=True)
        for count in ("2000", "20000"):
            subprocess.run([sys.executable, __file__, count], check=True)
