"""A beamformer for a few streams on one channel, redesigned by the compact solver at each step."""

import numpy as np

from ..._linalg import Array
from ...kernels.stacks import matrix, stack
from ...model.problem import Problem
from ...model.variants import in_direct_links
from ..compact.rounds import Rounds
from ..general.parts import NO_UNKNOWNS, Beamformer, Chart, Differentiated, Goal, Response
from ..general.quantities.rates import RatesInWhiteNoise


class RedesignedBeamformer(Beamformer):
    """W is at its best, to its stage's tolerance. So its own change adds nothing to the gradient.

    Attributes:
        price: of power, in nats, at the last W.
    """

    def __init__(self, problem: Problem, W: Array) -> None:
        self.quantities, self.W, self.price = RatesInWhiteNoise(problem), W, 1.0
        self._rounds = Rounds(direct := in_direct_links(problem))
        self._rounds.eve_gain, self._rounds.bob_gain = problem.eve_gain, problem.interference_gain
        self._anchor = np.zeros((W.shape[2], 1, direct.elements), complex)

    def chart(self, response: Response, goal: Goal) -> Chart:
        self._stage = goal.stage
        return Chart(NO_UNKNOWNS)

    def at(self, response: Response, y: Array) -> Differentiated:
        self.move(response, y)
        values, back = self.quantities.at(response, self.W, self._stage)
        return values, lambda slopes: (back(slopes)[0], y)

    def move(self, response: Response, y: Array) -> None:
        rounds, stage, H = self._rounds, self._stage, self.quantities.with_draws(response.H)[0]
        rounds.links = rounds.links._replace(D_adjoint=H.conj()[:, None])
        ended = rounds.descend(stage, stack(self.W[0]), self._anchor, stage.tolerance, False)
        self.W, self.price = np.ascontiguousarray(matrix(ended.W))[None], ended.price

    def precoder(self, response: Response) -> Array:
        return self.W
