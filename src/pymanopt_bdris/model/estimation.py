"""Channel estimation error: the true link is the estimate plus a Gaussian error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, complex_array, dimensions, non_negative_number, one_of
from .._linalg import Array, adjoint, complex_normal
from .channels import AXES, LINKS, Channels


@dataclass(frozen=True, init=False, eq=False)
class Kronecker:
    """Correlated error on one link: receive^(1/2) N transmit^(1/2), with N i.i.d. CN(0, 1).

    Both covariances are Hermitian positive semidefinite, sized as the link's rows and columns.
    For an error E, mean(E X E^H) = tr(X transmit) receive.
    """

    receive: Array
    transmit: Array

    def __init__(self, receive: ArrayLike, transmit: ArrayLike) -> None:
        for side, value in (("receive", receive), ("transmit", transmit)):
            matrix = complex_array(f"The {side} covariance", value)
            if matrix.ndim != 2 or not 0 < matrix.shape[0] == matrix.shape[1]:
                raise InputError(
                    f"The {side} covariance is {dimensions(matrix.shape)}: not square."
                )
            slack = 1e-10 * np.abs(matrix).max()
            hermitian = np.abs(matrix - adjoint(matrix)).max() <= slack
            if not hermitian or np.linalg.eigvalsh(matrix)[0] < -slack * len(matrix):
                raise InputError(f"The {side} covariance must be Hermitian positive semidefinite.")
            matrix.flags.writeable = False
            object.__setattr__(self, side, matrix)

    @cached_property
    def _roots(self) -> list[Array]:
        spectra = (np.linalg.eigh(matrix) for matrix in (self.receive, self.transmit))
        return [(U * np.sqrt(np.maximum(values, 0))) @ adjoint(U) for values, U in spectra]


# The uncertainty delta, or for each link that has an error its variance or covariances.
CsiError = float | Mapping[str, float | Kronecker]
Errors = dict[str, float | Kronecker]


def checked_error(csi_error: CsiError) -> CsiError:
    """A plain copy of `csi_error`, checked as far as is possible without the channels."""
    if not isinstance(csi_error, Mapping):
        return non_negative_number("csi_error", csi_error)
    return {
        one_of("link in csi_error", link, LINKS): (
            error
            if isinstance(error, Kronecker)
            else non_negative_number(f"The error variance of {link}", error)
        )
        for link, error in csi_error.items()
    }


def link_errors(csi_error: CsiError, channels: Channels) -> Errors:
    """Each link's error. Delta is the error variance over the link's mean entry power."""
    links = {name: getattr(channels, name) for name in LINKS}
    if not isinstance(csi_error, Mapping):
        return {name: csi_error * np.vdot(H, H).real / H.size for name, H in links.items()}
    for name, error in csi_error.items():
        if isinstance(error, Kronecker):
            sizes = len(error.receive), len(error.transmit)
            if sizes != links[name].shape:
                raise InputError(
                    f"The error covariances of {name} have orders {sizes[0]} (receive) and "
                    f"{sizes[1]} (transmit), but the link is {dimensions(links[name].shape)} "
                    f"({' x '.join(AXES[name])})."
                )
    return {name: csi_error.get(name, 0.0) for name in LINKS}


def mean_variance(error: float | Kronecker) -> float:
    """The error variance, averaged over the link's entries."""
    if isinstance(error, Kronecker):
        return float(error.receive.diagonal().real.mean() * error.transmit.diagonal().real.mean())
    return error


def error_roots(error: float | Kronecker, shape: tuple[int, ...]) -> list[Array]:
    """The square roots of the receive and transmit covariances."""
    if isinstance(error, Kronecker):
        return error._roots
    return [np.sqrt(error) * np.eye(shape[0]), np.eye(shape[1])]


def draw_error(error: float | Kronecker, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    white = complex_normal(shape, rng)
    if isinstance(error, Kronecker):
        return error._roots[0] @ white @ error._roots[1]
    return np.sqrt(error) * white


def energy(matrix: Array) -> float:
    """The squared Frobenius norm. Unlike norm(X)**2, autograd can differentiate it at 0."""
    return anp.sum(anp.real(matrix * anp.conj(matrix)))


def error_covariances(
    channels: Channels, errors: Errors, W: Array, reflect: Callable[[Array], Array]
) -> list[Array]:
    """J_b and J_e less the thermal noise, in watts, for the general Kronecker model.

    `reflect(X)` is Theta X. Autograd can differentiate this in W and in whatever `reflect` holds.
    """
    roots = {name: error_roots(errors[name], getattr(channels, name).shape) for name in LINKS}
    # The error on H_ai reaches the surface with covariance spread * receive_ai.
    spread = energy(roots["H_ai"][1] @ W)
    signal, scatter = reflect(channels.H_ai @ W), reflect(roots["H_ai"][0])

    def outer(factor: Array) -> Array:
        return factor @ anp.conj(factor).T

    def covariance(direct: str, reflected: str) -> Array:
        receive, transmit = roots[reflected]
        return (
            energy(roots[direct][1] @ W) * outer(roots[direct][0])
            + (energy(transmit @ signal) + spread * energy(transmit @ scatter)) * outer(receive)
            + spread * outer(getattr(channels, reflected) @ scatter)
        )

    return [covariance("H_ab", "H_ib"), covariance("H_ae", "H_ie")]
