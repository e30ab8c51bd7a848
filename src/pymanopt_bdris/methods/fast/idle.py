"""Telling that a stream which a design goes without would carry nothing."""

import numpy as np

from ..._linalg import Array, adjoint, norm
from ...model.wiretap import Wiretap

# The test is cubic in Nt. Past this many antennas it costs more than an idle stream does.
MOST_ANTENNAS = 128


def is_idle(wiretap: Wiretap, W: Array, Z: Array, price: float) -> bool:
    """Whether no surface gives one more stream a gain near the `price` of power.

    The stream would use directions that W and Bob's signal leave free. On those, the largest
    eigenvalue of [[c F F^H, D], [D^H, A^H A / c]] bounds its amplitude gain, for any c > 0, as in
    `bounds/singular_values.py`. Eve and estimation error could only lower that gain.
    """
    if price <= 0 or len(W) > MOST_ANTENNAS:
        return False
    D, F = (links[: wiretap.bob_rows] for links in (wiretap.D, wiretap.F))
    sent, heard = _unused(W), _unused(D @ W + F @ Z)
    A, F, rows = wiretap.A @ sent, heard @ F, len(F)
    outgoing, incident = F @ adjoint(F), adjoint(A) @ A
    c = ((norm(incident) + 1e-100) / (norm(outgoing) + 1e-100)) ** 0.5
    slack = np.eye(rows + len(W), dtype=complex) * (0.9 * price) ** 0.5
    slack[:rows, :rows] -= c * outgoing
    slack[rows:, rows:] -= incident / c
    slack[rows:, :rows] = adjoint(heard @ D @ sent)
    try:
        np.linalg.cholesky(slack)  # It reads the lower triangle alone.
    except np.linalg.LinAlgError:
        return False
    return True


def _unused(columns: Array) -> Array:
    """The projector off the span of these columns."""
    basis = columns / (norm(columns) or 1) if columns.shape[1] == 1 else np.linalg.qr(columns)[0]
    return np.eye(len(columns)) - basis @ adjoint(basis)
