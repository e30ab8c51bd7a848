"""Annealing with W redesigned for every trial, for circuits so small that one part changes all."""

from copy import copy

import numpy as np

from ..._linalg import Array
from ..general.parts import Beamformer
from .attempt import CircuitAttempt

# The most single changes, parts times their other states, for which this is worth its cost: beside
# the annealing that holds W, and for many users, who have no other.
MOST_MOVES, MOST_FOR_MANY = 64, 750
# Trials in all, and the first and last temperature as shares of their spread in cost.
_TRIALS, _HOT, _COLD = 1500, 0.8, 0.1


def anneal_jointly(attempt: CircuitAttempt, states: Array, chosen: Array) -> Array:
    """The best states met on the way from `chosen`. The attempt is left with their W."""
    known: dict[bytes, tuple[float, Beamformer]] = {}

    def cost(choice: Array) -> float:
        if (key := choice.tobytes()) not in known:
            attempt.perturb()
            attempt.refit(states[choice], attempt.last, 1e-5)
            known[key] = attempt.cost, copy(attempt.beamformer)
        attempt.beamformer = copy(known[key][1])
        return known[key][0]

    def best() -> Array:
        choice = np.frombuffer(min(known, key=lambda key: known[key][0]), chosen.dtype)
        cost(choice)
        attempt.refit(states[choice], attempt.last, 1e-9)
        return choice

    moves = [(part, step) for part in range(len(chosen)) for step in range(1, len(states))]
    present = cost(chosen)
    rises: list[float] = []
    for heat in (0.0, *np.geomspace(_HOT, _COLD, _TRIALS // len(moves)), 0.0, 0.0):
        if attempt.log.is_over:
            break
        temperature = heat * np.mean(rises) if heat else 0.0
        if not heat:
            present = cost(chosen := best())
        for part, step in attempt.rng.permutation(moves):
            trial, kept = chosen.copy(), copy(attempt.beamformer)
            trial[part] = (trial[part] + step) % len(states)
            rises.append(abs(rise := cost(trial) - present))
            if rise < temperature * attempt.rng.exponential():
                chosen, present = trial, present + rise
            else:
                attempt.beamformer = kept
        attempt.refit(states[chosen], attempt.last, 1e-5)
        attempt.log.step(attempt.cost, attempt.last, is_round=True)
    return best()
