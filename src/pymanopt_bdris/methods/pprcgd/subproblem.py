"""One round's cost on the product manifold, with its gradient by autograd or by Lemma 1."""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
import pymanopt

from ..._checks import InputError, one_of
from ..._linalg import Array
from ...manifolds import SplitProduct
from ...model.problem import Problem
from ...model.rates import log_ratio, rates
from ...model.surface import by_blocks, dense_blocks
from ...optimizers.constraints import penalty
from ..lemma1 import log_ratio_and_gradients

GRADIENTS = ("autograd", "lemma1")

# Each round starts with its cost scaled to this. It is about the ratio at the optimum of the
# paper's scenario, so rho and the tolerances mean at any SNR what they mean there unscaled.
COST_LEVEL = 2.0**-5


def split_manifold(problem: Problem, retraction: str = "qr") -> SplitProduct:
    dense_blocks(problem.block_shape)
    elements, antennas = problem.single.A.shape
    return SplitProduct(antennas, problem.streams, elements, problem.groups, retraction=retraction)


def constraint(W: Array, Theta: Array, Psi: Array) -> Array:
    """Zero where the symmetric and the unitary copy of the surface agree."""
    return Psi - Theta


def chosen_gradient(gradient: str | None, problem: Problem) -> str:
    """The name of the gradient to use: by default Lemma 1, wherever it holds."""
    if gradient is None:
        return "autograd" if problem.csi.correlated else "lemma1"
    if one_of("gradient", gradient, GRADIENTS) == "lemma1" and problem.csi.correlated:
        raise InputError('Lemma 1 covers i.i.d. errors only. Use gradient="autograd".')
    return gradient


def lagrangian(
    problem: Problem,
    manifold: SplitProduct,
    gradient: str | None,
    rho: float = np.inf,
    Phi: Array | float = 0.0,
    scale: float = 1.0,
) -> dict[str, Any]:
    """The arguments of the `pymanopt.Problem` whose cost is

        f_e / (f_b scale) + Re <Phi, Psi - Theta> + |Psi - Theta|^2 / (2 rho).

    By default there is no penalty, and the cost is the determinant ratio.
    """

    @pymanopt.function.autograd(manifold)
    def traced(W: Array, Theta: Array, Psi: Array) -> float:
        ratio = anp.exp(log_ratio(problem, W, by_blocks(Theta)))
        return ratio / scale + penalty(Psi - Theta, rho, Phi)

    @pymanopt.function.numpy(manifold)
    def cost(W: Array, Theta: Array, Psi: Array) -> float:
        """The same value, but quicker, and with all its digits at high SNR."""
        ratio, gap = np.exp2(-rates(problem, W, by_blocks(Theta)).advantage), Psi - Theta
        return ratio / scale + np.vdot(gap, Phi + gap / (2 * rho)).real

    def lemma1(W: Array, Theta: Array, Psi: Array) -> tuple[Array, Array, Array]:
        value, dW, dTheta = log_ratio_and_gradients(problem, W, Theta)
        ratio, dPsi = np.exp(value) / scale, (Psi - Theta) / rho + Phi
        return ratio * dW, ratio * dTheta - dPsi, dPsi

    def on_complex(derivative: Callable[..., Any]) -> Any:
        """The function at a point made complex. At a real one autograd drops imaginary parts."""
        decorate = pymanopt.function.numpy(manifold)
        return decorate(lambda *arrays: derivative(*(np.asarray(a, complex) for a in arrays)))

    by_hand = chosen_gradient(gradient, problem) == "lemma1"
    return {
        "manifold": manifold,
        "cost": cost,
        "euclidean_gradient": on_complex(lemma1 if by_hand else traced.get_gradient_operator()),
        "euclidean_hessian": on_complex(traced.get_hessian_operator()),
    }
