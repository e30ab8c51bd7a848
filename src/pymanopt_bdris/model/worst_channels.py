"""The true channels, within the balls around Eve's links, on which she hears a message best."""

from dataclasses import replace

import numpy as np

from .._linalg import Array, adjoint, polar_factor
from .band import AnyChannels
from .channels import Channels
from .problem import Problem
from .rates import reflected
from .sectors import incoming
from .surface import Reflect
from .worst_case import ErrorLayout, worst_case


def worst_channels(problem: Problem, W: Array, reflect: Reflect) -> list[AnyChannels]:
    """The channels in the balls on which Eve hears most, for each message.

    An error N that acts on the root of S^H S is the error N U^H on the link, for S = U root.
    """
    c = problem.channels
    leaving = reflect(incoming(c) @ W)
    problem, Y, W, added, _ = reflected(problem, W, reflect)
    layout = ErrorLayout(problem, W.shape[2], added)
    (rates, errors), signals = worst_case(problem, Y, W, added), layout.signals(W, added)

    def worst(one: Channels, n: int, message: int) -> Channels:
        eve, links = rates[n, message].argmax(), {"H_ae": one.H_ae, "H_ie": one.H_ie}
        sector = (c.eve_sectors or (0,) * (eve + 1))[eve]
        for error in np.flatnonzero(layout.radii[n, 0, 0, eve, 0]):
            name = "H_ae" if layout.is_direct(int(error)) else "H_ie"
            S = W[n] if name == "H_ae" else leaving[n, sector :: c.sector_count]
            # Only the layout knows the amplifiers' noise. It may have a row beyond the link's.
            S = signals[error][n, message] if problem.amplifiers else S @ layout.columns[message]
            U = polar_factor(S)[: links[name].shape[1]]
            unit = errors[n, message, eve, :, error] @ adjoint(U)
            radius = np.broadcast_to(problem.csi.errors[name], problem.count)[n] ** 0.5
            links[name] = links[name] + radius * layout.rows[eve].T @ unit
        return replace(one, H_ae=links["H_ae"], H_ie=links["H_ie"])

    def for_message(message: int) -> AnyChannels:
        numbers = iter(range(problem.count))
        return c._each(lambda one: worst(one, next(numbers), message))

    return list(map(for_message, range(len(layout.columns))))
