"""The best design for an active surface. It is a question, with guides of its own."""

from dataclasses import replace

import numpy as np

from ..bounds.singular_values import upper_bound
from ..methods.run import Design
from ..model.problem import Problem
from .limits import LimitSearch, shares_out_a_band
from .scored import Scored, better
from .starts import Quota

# Amplifiers are also tried switched off, unless they bring this many times the rate without them.
_RIVALLING = 1.05


class ActiveSearch(LimitSearch):
    def _first_guides(self, problem: Problem) -> list[Problem]:
        guides = super()._first_guides(problem)
        return [*guides, replace(problem, reciprocal=True)] if _is_freer(problem) else guides

    def _quota(self, problem: Problem) -> Quota:
        """Phases alone make more optima than phases and gains do.

        For one Bob, a non-reciprocal design needs no starts but its guides. With several, no plain
        problem chooses whom to serve, so more starts may be needed.
        """
        quota, network = super()._quota(problem), problem.network
        assert problem.amplifiers
        if network.bobs == 1:
            has_phases = problem.amplifiers.max_gain or problem.active_share < 1
            if has_phases and network.eves:
                return Quota(10, 16, patience=8)
            return Quota(len(self._first_guides(problem))) if _is_freer(problem) else quota
        if shares_out_a_band(problem):
            return Quota(8)
        return quota._replace(most=max(quota.most, 24), patience=max(quota.patience, 10))

    def _guided(self, best: Scored, problem: Problem) -> Scored:
        return self._against_switched_off(super()._guided(best, problem), problem)

    def _against_switched_off(self, best: Scored, problem: Problem) -> Scored:
        """Noisy amplifiers may be of no use, and then the solvers for plain problems do better."""
        links, question = problem.amplifier_noise, problem.question
        assert question
        if problem.fixed or problem.errors or not question.asked.has_plain_aim:
            return best
        heard = problem.F * (np.arange(problem.elements) >= links.ports)
        passive = replace(problem, F=heard, amplifiers=None, active_share=0.0).plain
        if best.is_feasible and best.rates.secrecy_rate > _RIVALLING * upper_bound(passive):
            return best
        found = self._best_for(passive)
        W, surface, _ = found.run.design
        surface = replace(surface, active_groups=round(problem.active_share * surface.groups))
        off = found.on(problem, Design(W * (1 - 1e-12), surface.amplified(0.0)))
        if best.is_feasible and best.rates.secrecy_rate > _RIVALLING * off.rates.secrecy_rate:
            return best
        # Where the noise is all but unheard, the gains have a slope again.
        faint = min(0.01 * links.quiet_gain(problem.bob_rows), problem.gain_within_budget(W))
        return better(best, off, self._resumed(Design(W, surface.amplified(faint**0.5))))


def _is_freer(problem: Problem) -> bool:
    """Whether it may gain over the reciprocal design, from which it then goes on."""
    is_diagonal, is_alone = problem.block_shape[-1] == 1, len(problem.network.rows) == 1
    return not (problem.reciprocal or problem.fixed or is_diagonal or is_alone)
