"""The true channels, within their balls, on which each message does worst."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._linalg import Array, adjoint, as_stack, polar_factor
from .band import AnyChannels
from .error_layout import ErrorLayout
from .estimation import squared_radii
from .problem import Problem
from .rates import reflected
from .sectors import incoming
from .surface import Reflect
from .table import table_of
from .worst_case import Worst, worst_errors


def worst_channels(
    problem: Problem, W: Array, reflect: Reflect, worst: Mapping[str, Worst]
) -> list[AnyChannels]:
    """For each message, the channels on which its Bobs hear it worst, and an Eve hears it best.

    They are made from any errors that gave the `worst` rates, since a new search may end elsewhere.
    An error N that acts on the root of S^H S is the error N U^H on the link, for S = U root.
    """
    c, first = problem.channels, table_of(problem.network, problem.streams).first
    leaving, sent = reflect(incoming(c) @ W), W
    problem, Y, W, added, _ = reflected(problem, W, reflect)
    names = [f"H_{start}{end}" for end in problem.network.uncertain for start in "ai"]
    found = [{name: as_stack(getattr(c, name)).copy() for name in names} for _ in first[1:]]
    radii = {name: squared_radii(problem.csi.errors, c, name) ** 0.5 for name in names}
    for end in problem.network.uncertain:
        layout = ErrorLayout(problem, W.shape[2], added, end)
        heard, signals = Y[:, layout.heard], layout.signals(W, added)
        harm, errors = worst[end].found or worst_errors(problem, layout, heard, W, added)
        sectors = c._sectors_by_row("bob" if end == "b" else "eve")
        for n, case, error in np.ndindex(*harm.shape[:2], len(signals)):
            place, receiver = case % len(layout.rows), harm[n, case].argmax()
            if not layout.radii[n, place, 0, receiver, 0, error]:
                continue
            link, rows = f"H_{layout.sources[error].start}{end}", layout.rows[place, receiver].real
            links = found[case if end == "e" else np.searchsorted(first, case, "right") - 1]
            sector = sectors[rows[0].argmax()]
            S = sent[n] if link[2] == "a" else leaving[n, sector :: c.sector_count]
            # Only the layout knows the amplifiers' noise. It may have a row beyond the link's.
            S = signals[error][n, case] if problem.amplifiers else S @ layout.columns[case]
            U = polar_factor(S)[: links[link].shape[2]]
            unit = rows.T @ errors[n, case, receiver, :, error] @ adjoint(U)
            links[link][n] += radii[link][n, :, None] * unit

    def as_channels(links: dict[str, Array]) -> AnyChannels:
        each = (dict(zip(links, one, strict=True)) for one in zip(*links.values(), strict=True))
        return c._each(lambda one: replace(one, **next(each)))

    return list(map(as_channels, found))
