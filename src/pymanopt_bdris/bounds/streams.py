"""Finding multipliers that bound what one stream of any design can carry."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._linalg import Array, adjoint, norm
from .pencil import Pencil

# Ratios near the one that matters blend into it, by a norm of these orders in turn.
_ORDERS = (30.0, 1e3, 3e4)
_BLENDED = 6
# The share by which gamma is raised past its estimate, so that the test passes.
MARGIN = 5e-7
# In nats, where the search for a gamma gives up.
_LARGEST = 200.0


class StreamBound(NamedTuple):
    """Multipliers that were tested, and the two signals that came nearest to breaking them."""

    gamma: float
    mu: Array
    w: Array
    z: Array


def stationary(pencil: Pencil, w: Array, z: Array) -> tuple[float, Array]:
    """The gamma and mu at which S is stationary at this signal, if that is a local optimum."""
    w = w if pencil.directions is None else adjoint(pencil.directions) @ w
    y, bob = pencil.D @ w + pencil.F @ z, pencil.bob
    gamma = max((1 + np.vdot(y[:bob], y[:bob]).real) / (1 + np.vdot(y[bob:], y[bob:]).real), 1.0)
    y[bob:] *= -gamma
    pull = adjoint(pencil.F) @ y
    energy = pencil.by_group(abs(z) ** 2)
    mu = pencil.by_group((z.conj() * pull).real) / np.maximum(energy, 1e-300)
    # A group that nobody hears may have any small multiplier, and one that is dark any large one.
    mu = np.where(abs(mu) < 1e-12 * gamma, 1e-12 * gamma, mu)
    return float(gamma), np.where(energy > 1e-24, mu, without_design(pencil)[1])


def without_design(pencil: Pencil) -> tuple[float, Array]:
    """Multipliers from the links' norms alone, by the Cauchy-Schwarz inequality."""
    incident = pencil.by_group((abs(pencil.A) ** 2).sum(axis=1)) ** 0.5
    outgoing = pencil.by_group((abs(pencil.F[: pencil.bob]) ** 2).sum(axis=0)) ** 0.5
    amplitude = norm(pencil.D[: pencil.bob]) + float(incident @ outgoing) + 1e-6
    return 1 + amplitude**2, amplitude * (outgoing + 1e-12) / np.maximum(incident, 1e-20)


class _Root(NamedTuple):
    """Newton's estimate of the least log gamma, with its gradient in log |u|."""

    level: float
    gradient: Array


class BoundSearch:
    """Looks for the least gamma that bounds stream number `index`, counted from 0.

    It keeps mu = u sqrt(gamma). Then every u > 0 passes the test once gamma is large enough, so
    that least gamma is a function of u without constraints.

    Attributes:
        best: the least that passed so far.
    """

    def __init__(self, pencil: Pencil, index: int = 0) -> None:
        self._pencil, self._index = pencil, index
        self.best: StreamBound | None = None

    @property
    def bits(self) -> float:
        return math.log2(self.best.gamma) if self.best else math.inf

    def holds(self, gamma: float, mu: Array) -> bool:
        """Whether these multipliers pass, but for the margin."""
        self._newton(mu / gamma**0.5, level := math.log(gamma) + MARGIN, math.inf)
        return self.bits <= math.log2(math.exp(level))

    def settle(self, gamma: float, mu: Array) -> None:
        """Find the least gamma for multipliers of these proportions."""
        u, margin = mu / gamma**0.5, MARGIN
        if root := self._root(u, math.log(gamma), math.inf, 1e-5):
            # Rounding may make the test fail well past the root.
            while margin < _LARGEST and math.log(2) * self.bits > root.level + margin + 1e-12:
                self._newton(u, root.level + margin, math.inf)
                margin *= 10

    def improve(self, useful: float, steps: int, orders: Sequence[float] = _ORDERS) -> None:
        """Minimise gamma over the multipliers, unless it stays above `useful` bits."""
        from scipy.optimize import minimize

        if self.best is None:
            return
        u, level = self.best.mu / self.best.gamma**0.5, math.log(self.best.gamma)

        # Steps are relative for a large multiplier, and can take a small one through zero.
        scale = 0.3 * np.maximum(abs(u), 0.03 * np.median(abs(u)))
        first = point = np.arcsinh(u / scale)

        def cost(point: Array, order: float) -> tuple[float, Array]:
            nonlocal level
            if not (root := self._root(scale * np.sinh(point), level, order, 0.3 / order**0.5)):
                return level + 1, point - first
            level = root.level
            return level, root.gradient / np.tanh(point)

        for order in orders:
            options = {"maxfun": steps, "ftol": 1e-4 / order, "gtol": 1e-7, "maxcor": 30}
            limits = [(x - 20, x + 20) for x in first]
            ended = minimize(cost, point, args=order, jac=True, bounds=limits, options=options)
            point, level = ended.x, float(ended.fun)
            if level <= 0 or level - 10 / order > useful * math.log(2):
                break
        self.settle(math.exp(level), scale * np.sinh(point) * math.exp(level / 2))

    def _root(self, u: Array, level: float, order: float, tolerance: float) -> _Root | None:
        """By Newton's method within a bracket. Gamma is at least 1."""
        low, high, stride = -MARGIN, math.inf, 0.5
        for _ in range(60):
            root = self._newton(u, level, order)
            target = max(root.level, 0.0) if root else math.inf
            if root and min(abs(target - level), high - low) < tolerance:
                return _Root(min(target, high), root.gradient * (target > 0))
            low, high = (level, high) if target > level else (low, level)
            level = min(target, level + (stride := 2 * stride))
            if not low < level < high:
                level = (max(low, 0.0) + high) / 2
            if level > _LARGEST:
                break
        return None

    def _newton(self, u: Array, level: float, order: float) -> _Root | None:
        pencil, index, gamma = self._pencil, self._index, math.exp(level)
        mu = u * gamma**0.5
        spectrum = pencil.spectrum(gamma, mu, index + (2 if order == math.inf else _BLENDED))
        if spectrum is None or len(spectrum.ratios) <= index:
            return None
        ratios, w, z = (part[..., index:] for part in spectrum)
        if ratios[0] <= 1 and math.log2(gamma) < self.bits:
            sent = w if pencil.directions is None else pencil.directions @ w
            self.best = StreamBound(gamma, mu, sent[:, :2], z[:, :2])
        shares = (ratios / ratios[0]) ** order
        excess = math.log(ratios[0]) + math.log(shares.sum()) / order
        shares /= shares.sum()

        # Each term moves the log of a ratio by its share of the negative terms or the positive.
        incident, reflected = (pencil.by_group(abs(v) ** 2) for v in (pencil.A @ w, z))
        negative, positive = np.where(mu[:, None] > 0, (incident, reflected), (reflected, incident))
        gradient = abs(mu) * ((negative / ratios - positive) @ shares)
        leak = pencil.D[pencil.bob :] @ w + pencil.F[pencil.bob :] @ z
        eves = gamma * ((abs(w) ** 2).sum(axis=0) + (abs(leak) ** 2).sum(axis=0)) @ shares
        fall = max(float(eves - gradient.sum() / 2), 1e-12)  # of the excess, with the level
        return _Root(level + excess / fall, gradient / fall)


def searches(pencil: Pencil, first: StreamBound, index: int) -> list[BoundSearch]:
    """For a later stream, begun from the multipliers of the first. The best comes first.

    The streams before it may take the strongest modes to the surface, or those from it. Those are
    two basins, whose multipliers differ as the modes' gains do.
    """
    found = []
    incident, outgoing = (modes[min(index, len(modes) - 1)] for modes in pencil.modes)
    for balance in dict.fromkeys((1 / incident, outgoing)):
        found.append(BoundSearch(pencil, index))
        found[-1].settle(first.gamma, balance * abs(first.mu))
    return sorted(found, key=lambda search: search.bits)
