"""The paper's problem and its subproblem, for any Pymanopt optimizer."""

import numpy as np
import pymanopt
from numpy.typing import ArrayLike

from .._checks import InputError, complex_array, dimensions, positive_number
from .._linalg import Array
from ..methods.method import check_as_in_paper
from ..methods.pprcgd.subproblem import COST_LEVEL, constraint, lagrangian, split_manifold
from ..model.channels import Channels, checked_channels
from ..model.conditions import POWER, Power, conditions_among
from ..model.estimation import CsiError
from ..model.problem import whiten
from ..model.surface import Surface, dense_blocks


class SecrecyProblem(pymanopt.Problem):
    """Minimise the determinant ratio 2^(R_e - R_b) on `SplitProduct`, subject to Psi = Theta.

    Points are [W, Theta, Psi], with W of unit norm. `gradient` is "autograd" or "lemma1", by
    default the latter where it holds. The other arguments are those of `solve`.

        problem = SecrecyProblem(channels, groups=4)
        optimizer = AugmentedLagrangian(problem.constraint, cost_scale=problem.cost_scale)
        W, Theta = problem.design(optimizer.run(problem).point)
    """

    constraint = staticmethod(constraint)

    def __init__(
        self,
        channels: Channels,
        *,
        power: Power = POWER,
        noise: Power | None = None,
        noise_bob: Power | None = None,
        noise_eve: Power | None = None,
        streams: int | None = None,
        groups: int | None = None,
        group_size: int | None = None,
        csi_error: CsiError = 0.0,
        gradient: str | None = None,
    ) -> None:
        conditions = conditions_among(locals())
        self._problem = whiten(checked_channels(channels), conditions)
        check_as_in_paper("SecrecyProblem", self._problem)
        super().__init__(**lagrangian(self._problem, split_manifold(self._problem), gradient))

    def cost_scale(self, point: list[Array]) -> float:
        """For `AugmentedLagrangian`, so that its tolerances mean the same at any SNR."""
        return self.cost(point) / COST_LEVEL

    def design(self, point: list[Array]) -> tuple[Array, Array]:
        """W at full power, and the feasible M x M scattering matrix nearest to the point's."""
        W, Theta, _ = point
        surface = Surface.from_blocks(np.reshape(Theta, self._problem.block_shape))
        return self._problem.power**0.5 * W, surface.renumbered(self._problem.sectors).dense()


def lagrangian_subproblem(
    channels: Channels,
    *,
    power: Power = POWER,
    noise: Power | None = None,
    noise_bob: Power | None = None,
    noise_eve: Power | None = None,
    streams: int | None = None,
    groups: int | None = None,
    group_size: int | None = None,
    csi_error: CsiError = 0.0,
    rho: float = 1.0,
    multipliers: ArrayLike | None = None,
    scale: float = 1.0,
    gradient: str = "autograd",
) -> pymanopt.Problem:
    """One round of the paper's augmented Lagrangian, as a plain Pymanopt problem with the cost

        f_e / (f_b scale) + Re <multipliers, Psi - Theta> + |Psi - Theta|^2 / (2 rho).

    `multipliers` is shaped like Theta and is zero by default. The rest is as in `SecrecyProblem`.
    """
    conditions = conditions_among(locals())
    problem = whiten(checked_channels(channels), conditions)
    check_as_in_paper("lagrangian_subproblem", problem)
    shape = dense_blocks(problem.block_shape)
    Phi = np.zeros(shape) if multipliers is None else complex_array("multipliers", multipliers)
    if Phi.shape not in (shape, problem.block_shape):
        raise InputError(
            f"multipliers is {dimensions(Phi.shape)}: expected {dimensions(shape)}, like Theta."
        )
    terms = positive_number("rho", rho), Phi.reshape(shape), positive_number("scale", scale)
    return pymanopt.Problem(**lagrangian(problem, split_manifold(problem), gradient, *terms))
