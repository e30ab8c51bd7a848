"""The paper's method: an augmented Lagrangian on sphere x symmetric^G x Stiefel^G."""

import math
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
import pymanopt
from numpy.typing import ArrayLike
from pymanopt.optimizers.optimizer import Optimizer

from .._checks import InputError, complex_array, dimensions, one_of, positive_number, whole_number
from .._linalg import Array
from ..manifolds import SplitProduct
from ..model.channels import Channels
from ..model.estimation import CsiError
from ..model.rates import by_blocks, log_ratio, rates
from ..model.surface import Surface
from ..model.wiretap import NOISE, POWER, Wiretap, whiten
from ..optimizers import AugmentedLagrangian, FletcherReeves, Iterate, StrongWolfe
from ..optimizers.augmented_lagrangian import penalty
from .lemma1 import log_ratio_and_gradients
from .method import Method
from .on_manifolds import dense_blocks, status_of
from .run import Design, Run

GRADIENTS = ("autograd", "lemma1")

# Each round starts with its cost scaled to this. It is about the ratio at the optimum of the
# paper's scenario, so rho and the tolerances mean at any SNR what they mean there unscaled.
COST_LEVEL = 2.0**-5


def lagrangian_subproblem(
    channels: Channels,
    *,
    power: float | str = POWER,
    noise_bob: float | str = NOISE,
    noise_eve: float | str = NOISE,
    streams: int | None = None,
    groups: int = 1,
    csi_error: CsiError = 0.0,
    rho: float = 1.0,
    multipliers: ArrayLike | None = None,
    scale: float = 1.0,
    gradient: str = "autograd",
) -> pymanopt.Problem:
    """The paper's augmented-Lagrangian subproblem, as a plain Pymanopt problem.

    Its points are [W, Theta, Psi] on `SplitProduct`, with W of unit norm, and its cost is

        f_e / (f_b scale) + Re <multipliers, Psi - Theta> + |Psi - Theta|^2 / (2 rho).

    `multipliers` is shaped like Theta and is zero by default. `gradient` is "autograd" or "lemma1".
    The other arguments are those of `solve`.
    """
    wiretap = whiten(channels, power, noise_bob, noise_eve, streams, groups, csi_error)
    shape = dense_blocks(wiretap.block_shape)
    Phi = np.zeros(shape) if multipliers is None else complex_array("multipliers", multipliers)
    if Phi.shape not in (shape, wiretap.block_shape):
        raise InputError(
            f"multipliers is {dimensions(Phi.shape)}: expected {dimensions(shape)}, like Theta."
        )
    rho, scale = positive_number("rho", rho), positive_number("scale", scale)
    return _subproblem(wiretap, _manifold(wiretap), gradient, rho, Phi.reshape(shape), scale)


def _manifold(wiretap: Wiretap, retraction: str = "qr") -> SplitProduct:
    elements, antennas = wiretap.A.shape
    return SplitProduct(antennas, wiretap.streams, elements, wiretap.groups, retraction=retraction)


def _subproblem(
    wiretap: Wiretap, manifold: SplitProduct, gradient: str, rho: float, Phi: Array, scale: float
) -> pymanopt.Problem:
    @pymanopt.function.autograd(manifold)
    def cost(W: Array, Theta: Array, Psi: Array) -> float:
        ratio = anp.exp(log_ratio(wiretap, W, by_blocks(Theta)))
        return ratio / scale + penalty(Psi - Theta, rho, Phi)

    @pymanopt.function.numpy(manifold)
    def lemma1(W: Array, Theta: Array, Psi: Array) -> tuple[Array, Array, Array]:
        value, dW, dTheta = log_ratio_and_gradients(wiretap, W, Theta)
        ratio, dPsi = np.exp(value) / scale, (Psi - Theta) / rho + Phi
        return ratio * dW, ratio * dTheta - dPsi, dPsi

    if one_of("gradient", gradient, GRADIENTS) == "autograd":
        return pymanopt.Problem(manifold, cost)
    if wiretap.correlated:
        raise InputError('Lemma 1 covers i.i.d. errors only. Use gradient="autograd".')
    return pymanopt.Problem(manifold, cost, euclidean_gradient=lemma1)


@dataclass(frozen=True, kw_only=True)
class PPRCGD(Method):
    """The parameters of `method="p-prcgd"`; docs/methods.md gives the paper's symbol for each."""

    gradient: str = "autograd"
    rho: float = 1.0
    rho_factor: float = 0.5
    tolerance: float = 1e-2
    tolerance_factor: float = 0.5
    required_progress: float = 0.8
    min_gradient_norm: float = 1e-6
    min_violation: float = 1e-5
    sufficient_decrease: float = 1e-4
    curvature: float = 0.1
    restart_threshold: float = 0.2
    retraction: str = "qr"
    rescale: bool = True
    max_rounds: int = 60
    max_inner_iterations: int = 1000
    inner_optimizer: Optimizer | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("gradient", self.gradient, GRADIENTS)
        one_of("retraction", self.retraction, ("qr", "polar"))
        positive_number("min_gradient_norm", self.min_gradient_norm)
        whole_number("max_inner_iterations", self.max_inner_iterations)
        if not isinstance(self.rescale, bool):
            raise InputError(f"rescale must be true or false, not {self.rescale!r}.")
        if not isinstance(self.inner_optimizer, Optimizer | None):
            raise InputError("inner_optimizer must be a Pymanopt optimizer, such as LBFGS().")
        self._optimizer()  # The optimizers check the remaining parameters.

    def run(self, wiretap: Wiretap, rng: np.random.Generator, start: int) -> Run:
        dense_blocks(wiretap.block_shape)
        manifold = _manifold(wiretap, self.retraction)
        point = manifold.random_point(rng)
        history: dict[str, list[float]] = {}

        def design(point: list[Array]) -> Design:
            return Design(point[0], Surface.from_blocks(point[1].reshape(wiretap.block_shape)))

        def record(iterate: Iterate) -> None:
            W, surface = design(iterate.point)
            values = {
                "secrecy_rate": rates(wiretap, W, surface.__matmul__).secrecy_rate,
                "relaxed_rate": max(0.0, -math.log2(iterate.cost)),
                "gradient_norm": iterate.gradient_norm,
                **iterate.details,
            }
            for name, value in values.items():
                history.setdefault(name, []).append(value)

        # With Psi free of any pull, the subproblem's cost is the determinant ratio itself.
        ratio = _subproblem(wiretap, manifold, self.gradient, math.inf, np.zeros(1), 1.0)
        optimizer = self._optimizer(
            callback=record,
            # The ratio is 2^-rate. Unscaled, its gradient meets any tolerance at high SNR.
            cost_scale=(lambda point: ratio.cost(point) / COST_LEVEL) if self.rescale else None,
            subproblem=lambda *round: _subproblem(wiretap, manifold, self.gradient, *round),
        )
        solution = optimizer.run(ratio, initial_point=point)
        arrays = {name: np.array(values, float) for name, values in history.items()}
        return Run(design(solution.point), status_of(solution.stop), arrays)

    def _optimizer(self, **hooks: Any) -> AugmentedLagrangian:
        inner = self.inner_optimizer or FletcherReeves(
            line_search=StrongWolfe(self.sufficient_decrease, self.curvature),
            restart_threshold=self.restart_threshold,
            max_iterations=self.max_inner_iterations,
            max_cost_evaluations=math.inf,
            max_time=math.inf,
            verbosity=0,
        )
        return AugmentedLagrangian(
            lambda W, Theta, Psi: Psi - Theta,
            inner_optimizer=inner,
            rho=self.rho,
            rho_factor=self.rho_factor,
            tolerance=self.tolerance,
            tolerance_factor=self.tolerance_factor,
            required_progress=self.required_progress,
            min_violation=self.min_violation,
            min_gradient_norm=self.min_gradient_norm,
            max_iterations=self.max_rounds,
            max_time=self.max_time,
            verbosity=0,
            **hooks,
        )
