"""The amplifiers' noise as further antennas at Alice, so that the usual parts give the rates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...._linalg import Array, adjoint
from ....model.amplifier_noise import Amplified, with_noise_antennas
from ....model.problem import Problem
from ..parts import Response


class Widened(NamedTuple):
    response: Response  # whose `noise` is that of the errors alone
    W: Array
    surface_power: float
    # From the slopes in those three, to the slopes in the response and in W as they were.
    back: Callable[[Response, Array, Any], tuple[Response, Array]]


def widened(problem: Problem, response: Response, W: Array) -> Widened:
    errors = response.noise[: len(response.noise) - problem.reads_theta]
    if not problem.amplifiers:
        return Widened(Response(response.H, errors), W, 0.0, lambda slope, dW, _: (slope, dW))
    noise, signal_power, noise_power = Amplified.among(errors)

    def back(slope: Response, dW: Array, in_power: Any) -> tuple[Response, Array]:
        dH, in_noise = slope.H[..., : W.shape[1]], slope.H[..., W.shape[1] :]
        dW = dW[:, : W.shape[1], : W.shape[2]] + 2 * in_power * amplified
        return Response(dH, (*slope.noise, in_noise, in_power * W @ adjoint(W), in_power)), dW

    wider = Response(np.concatenate([response.H, noise], axis=2), errors[: -len(Amplified._fields)])
    power = float(np.vdot(W, amplified := signal_power @ W).real + noise_power)
    return Widened(wider, with_noise_antennas(W, noise.shape[2]), power, back)
