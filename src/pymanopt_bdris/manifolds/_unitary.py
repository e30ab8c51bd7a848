"""The exponential and logarithm between skew-Hermitian and unitary matrices, on stacks."""

import numpy as np

from .._linalg import Array, adjoint, hermitian_part


def skew_exp(skew: Array) -> Array:
    angles, axes = np.linalg.eigh(hermitian_part(-1j * skew))
    return (axes * np.exp(1j * angles)[..., None, :]) @ adjoint(axes)


def unitary_log(unitary: Array) -> Array:
    """A logarithm of least norm, which is symmetric if `unitary` is.

    A general eigensolver does not give orthogonal eigenvectors. Those of the Cayley transform do,
    since it is Hermitian; its pole is placed in the widest gap of the spectrum.
    """
    angles = np.sort(np.angle(np.linalg.eigvals(unitary)))
    gaps = np.diff(angles, append=angles[..., :1] + 2 * np.pi)
    pole = np.take_along_axis(angles + gaps / 2, gaps.argmax(axis=-1)[..., None], axis=-1)
    turned, identity = unitary * np.exp(-1j * pole)[..., None], np.eye(unitary.shape[-1])
    cayley = 1j * np.linalg.solve(identity - turned, identity + turned)
    axes = np.linalg.eigh(hermitian_part(cayley))[1]
    angles = np.angle((axes.conj() * (unitary @ axes)).sum(axis=-2))
    # Rounding must not split a repeated eigenvalue -1 between pi and -pi.
    angles = np.where(angles < 1e-12 - np.pi, np.pi, angles)
    return (axes * (1j * angles)[..., None, :]) @ adjoint(axes)
