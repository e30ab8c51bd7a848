"""The corpus's problems, and how one is solved and judged."""

import json
from pathlib import Path

import pymanopt_bdris as bdris

PATH = Path(__file__).with_name("problems.jsonl")


def problems():
    return list(map(json.loads, PATH.read_text().splitlines()))


def solved(problem, **options):
    asked = problem["solve"] | options
    if "amplifiers" in asked:
        asked["amplifiers"] = bdris.Amplifiers(*asked["amplifiers"])
    if isinstance(errors := asked.get("csi_error"), dict):
        balls = {k: bdris.Bounded(e["bounded"]) for k, e in errors.items() if isinstance(e, dict)}
        asked["csi_error"] = errors | balls
    if "messages" in asked:
        asked["messages"] = [bdris.Message(*each) for each in asked["messages"]]
    if "hardware" in asked:
        topology, bits = asked["hardware"]
        parts = {0: bdris.Ideal(), "varactor": bdris.Varactor()}.get(bits)
        asked["hardware"] = bdris.Hardware(topology, parts or bdris.States(bits=bits))
    return bdris.solve(bdris.Scenario(**problem["scenario"]).draw(problem["seed"]), **asked)


def share_of_best(problem, value):
    """Below 1 if the value is worse than the best known. No value at all counts as 0."""
    if value is None:
        return 0.0
    if not problem["best"]:
        return 1.0
    return (value / problem["best"]) ** (-1 if "minimize" in problem["solve"] else 1)
