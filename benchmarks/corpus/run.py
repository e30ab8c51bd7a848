"""How often the search misses the best value known, by kind: python benchmarks/corpus/run.py

A miss is an error, a status other than CONVERGED, or a value over 1% off (3% with an outage).

    --kinds WORD...     only the kinds whose names have one of these words
    --without NAME...   leave out these beginnings or moves, to see what they are worth
    --set MODULE.NAME=VALUE...   change constants, as in searches.race._AGREEING=2
    --starts N, --seed N         passed to `solve`
    --update            keep any value that is better than the best known
"""

import argparse
import importlib
import json
import time
import warnings
from ast import literal_eval
from collections import defaultdict

import joblib
import numpy as np
from problems import PATH, problems, share_of_best, solved

import pymanopt_bdris as bdris


def change(without, constants):
    if without:
        from pymanopt_bdris.searches.strategy import STRATEGY

        for rows in STRATEGY[1:]:
            rows[:] = [row for row in rows if row.__name__ not in without]
    for place, value in (each.split("=") for each in constants):
        module, name = place.rsplit(".", 1)
        vars(importlib.import_module(f"pymanopt_bdris.{module}"))[name] = literal_eval(value)


def outcome(problem, given):
    """The value or None, whether it converged, and the seconds."""
    warnings.simplefilter("ignore")
    change(given.without, given.set)
    began = time.process_time()
    try:
        result = solved(problem, starts=given.starts, seed=given.seed, max_time=60)
    except bdris.InputError:
        return None, False, time.process_time() - began
    return result.value, result.converged, time.process_time() - began


def main():
    parser = argparse.ArgumentParser(usage=__doc__.replace("%", "%%"))
    for flag in ("--kinds", "--without", "--set"):
        parser.add_argument(flag, nargs="+", default=[])
    parser.add_argument("--starts", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--update", action="store_true")
    given, everything = parser.parse_args(), problems()
    chosen = [x for x in everything if any(word in x["kind"] for word in given.kinds or [""])]
    bdris.warm_up()
    parallel = joblib.Parallel(-1, initializer=bdris.warm_up)
    outcomes = parallel(joblib.delayed(outcome)(each, given) for each in chosen)
    rows = defaultdict(list)
    for problem, (value, converged, seconds) in zip(chosen, outcomes, strict=True):
        share = share_of_best(problem, value)
        is_miss = share < (0.97 if "outage" in problem["solve"] else 0.99) or not converged
        for kind in (problem["kind"], "all"):
            rows[kind].append((is_miss, share, seconds, problem["seed"]))
        if given.update and value is not None and (share > 1 or not problem["best"]):
            problem["best"] = value
    print("| Kind | Problems | Misses | Worst share | Seconds | Missed |\n" + "|---" * 6 + "|")
    for kind in sorted(rows, key="all".__eq__):
        misses, shares, seconds, seeds = np.transpose(rows[kind])
        missed = " ".join(f"{seed:.0f}" for seed in seeds[misses > 0]) * (kind != "all")
        figures = f"{misses.sum():.0f} | {shares.min():.3f} | {seconds.sum():.1f}"
        print(f"| {kind} | {len(misses)} | {figures} | {missed} |")
    if given.update:
        PATH.write_text("".join(json.dumps(each) + "\n" for each in everything))


if __name__ == "__main__":
    main()
