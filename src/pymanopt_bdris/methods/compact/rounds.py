"""A problem as the kernels take it, and one round of their descent at any stage."""

from functools import lru_cache

import numpy as np

from ...kernels.stacks import Stack, stack
from ...model.network import Network
from ...model.problem import Problem
from ..stages import Stage, objective_of
from .curvature import NO_DIRECTIONS, Nulls, directions_at
from .descent import Round, descend
from .form import CompactLinks

# Past this ratio of a null's gain to nu, its curvature is computed whatever it costs.
_STIFF = 100.0


class Rounds:
    """Runs rounds of the descent. Its two gains are those of what Eve and Bob should not hear."""

    def __init__(self, problem: Problem) -> None:
        self._network, bob = problem.network, problem.bob_rows
        A, D, F, leakage = problem.single
        if problem.csi.eve_draws:
            D = np.vstack([D[:bob], *(D[bob:] + problem.eve_errors[:, 0])])
            leakage = np.pad(leakage[:bob], (0, len(D) - bob))
        self.links = CompactLinks(
            A=stack(A),
            D_adjoint=D.conj()[:, None],
            F_adjoint=np.ascontiguousarray(F.conj())[:, None],
            floor=np.ones(len(D)),
            leakage=leakage,
            bob_rows=bob,
            groups=problem.groups,
        )
        self.goal = objective_of(problem.network, problem.streams, problem.csi.eve_draws)
        self.eve_gain, self.bob_gain = problem.eve_gain, problem.interference_gain
        self._was_stiff = False

    def descend(
        self, stage: Stage, W: Stack, anchor: Stack, tolerance: float, confirm: bool
    ) -> Round:
        nulls, count = nulls_of(self._network, len(W))
        gain = max(self.eve_gain / stage.attenuation, self.bob_gain / stage.bob_attenuation)
        # Curvature costs a gradient for each real entry of the nulls, and repays it once their
        # gain over nu passes five times that number.
        stiffness = gain / min(5 * count, _STIFF) if count else 0.0
        here = self.attenuated(stage), stage.goal, W, anchor
        if not self._was_stiff:
            ended = descend(*here, NO_DIRECTIONS, stiffness, tolerance, confirm)
            if ended.costs.size:
                return ended
        stiff = directions_at(*here, nulls, count, stiffness)
        ended = descend(*here, stiff, 0.0, tolerance, confirm)
        # A round that follows the last stage's is mostly over at once, and needs no curvature.
        self._was_stiff = bool(stiff.size) and not confirm
        return ended

    def attenuated(self, stage: Stage) -> CompactLinks:
        if stage.attenuation == stage.bob_attenuation == 1:
            return self.links
        factor = np.full(len(self.links.floor), stage.bob_attenuation)
        factor[self.links.bob_rows :] = stage.attenuation
        return self.links._replace(floor=factor, leakage=factor * self.links.leakage)


@lru_cache(maxsize=64)
def nulls_of(network: Network, columns: int) -> tuple[Nulls, int]:
    """The parts of Y that are best near zero: interference at a Bob, and messages at an Eve.

    The first draw of a drawn Eve stands for them all. Also returns the parts' real dimension.
    """
    streams = network.streams_in(columns)
    message = [column // streams for column in range(columns)]
    nulls = [
        (
            rows.start,
            rows.stop,
            *(k != r if r < network.bobs else k < network.bobs for k in message),
        )
        for r, rows in enumerate(network.rows)
        if r >= network.bobs or columns > streams
    ]
    count = sum(2 * (last - first) * sum(members) for first, last, *members in nulls)
    return np.array(nulls, np.int64).reshape(len(nulls), 2 + columns), count
