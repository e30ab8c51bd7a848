"""What white errors on the links from an active surface let through, with its slopes.

The values are those of `AmplifierNoise.added_with`. Autograd finds their slopes too, for any
errors, but that takes as long as all the rest of a step.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...._linalg import Array, adjoint, side_by_side
from ....model.amplifier_noise import LEAST_GRAM
from ....model.error_noise import LEAST_REST
from ....model.problem import Problem
from ....model.surface import times_blocks

LetThrough = tuple[list[Array], Callable[[Sequence[Array]], tuple[Array, Array]]]


def has_white_errors_alone(problem: Problem) -> bool:
    """Whether `let_through` takes this problem, which has amplifiers."""
    csi = problem.csi
    is_other = problem.reads_theta or csi.draw_seed or "H_ai" in csi.errors
    return csi.correlated and not (is_other or problem.error_noise.mixes_groups)


def let_through(problem: Problem, Theta: Array, heard: Array) -> LetThrough:
    """What the errors add, and last the noise that is `heard`, in the few waves that are kept.

    Also returns the map from slopes in those to the slopes in Theta's blocks and in `heard`.
    """
    errors, links, (count, rows, ports) = problem.error_noise, problem.amplifier_noise, heard.shape
    kept, to_heard = _row_space(heard)
    antennas, share = errors.incoming.shape[2], links.variance / problem.power
    X = np.zeros((count, problem.elements, antennas + rows), complex)
    X[..., :antennas], X[:, :ports, antennas:] = errors.incoming, share**0.5 * kept
    Z, active = times_blocks(Theta, X), Theta.reshape(problem.elements, -1).copy()
    active[ports:] = 0
    places, maps = [slice(s, None, problem.sectors) for s in errors.sectors_heard], []
    for own in places:
        whole = share * np.vdot(active[own], active[own]).real
        rest = whole - (abs(Z[:, own, antennas:]) ** 2).sum(axis=(1, 2))
        maps.append(np.zeros((count, len(active[own]) + 1, X.shape[2] + 1), complex))
        maps[-1][:, :-1, :-1] = Z[:, own]
        maps[-1][:, -1, -1] = np.maximum(rest, LEAST_REST * whole + 1e-300) ** 0.5
    noise = np.concatenate([heard @ kept, np.zeros((count, rows, 1))], axis=2)

    def back(slopes: Sequence[Array]) -> tuple[Array, Array]:
        dZ, in_active, in_noise = np.zeros_like(Z), np.zeros_like(active), slopes[-1][..., :-1]
        for own, each, slope in zip(places, maps, slopes[1:-1], strict=True):
            in_rest = slope[:, -1:, -1:].real / each[:, -1:, -1:].real
            dZ[:, own] += slope[:, :-1, :-1]
            dZ[:, own, antennas:] -= in_rest * Z[:, own, antennas:]
            in_active[own] += share * in_rest.sum() * active[own]
        by_group = [side_by_side(x).reshape(*Theta.shape[:2], -1) for x in (dZ, X)]
        in_Theta = by_group[0] @ adjoint(by_group[1]) + in_active.reshape(Theta.shape)
        in_kept = share**0.5 * times_blocks(adjoint(Theta), dZ[..., antennas:])[:, :ports]
        return in_Theta, in_noise @ adjoint(kept) + to_heard(in_kept + adjoint(heard) @ in_noise)

    return [np.zeros((count, rows, rows), complex), *maps, noise], back


def _row_space(X: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Orthonormal columns that span the rows of X, and the map from their slope to that in X."""
    lengths = (np.vecdot(X, X).real[..., None] + 1e-200) ** 0.5
    C = adjoint(X := X / lengths)
    values, U = np.linalg.eigh(X @ C)
    roots = (values.clip(0) + LEAST_GRAM)[:, None] ** 0.5
    inverse_root = U / roots @ adjoint(U)

    def back(slope: Array) -> Array:
        inner = adjoint(U) @ X @ slope @ U / (roots * roots.mT * (roots + roots.mT))
        dX = inverse_root @ adjoint(slope) - U @ (inner + adjoint(inner)) @ adjoint(U) @ X
        return (dX - X * np.vecdot(X, dX).real[..., None]) / lengths

    return C @ inverse_root, back
