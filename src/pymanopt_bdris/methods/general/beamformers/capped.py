"""The beamformer of a request, which also chooses each Alice's power and the common shares."""

import numpy as np

from ...._linalg import Array, norm, unit
from ....kernels.stacks import by_columns
from ....model.problem import Problem
from ....model.request import Request
from ..fused.request import Allocation, FusedRequest, Tracking
from ..parts import Chart, Differentiated, Goal, Response, SurfacePart
from ..quantities.mmse import LOUD
from ..quantities.named import NamedQuantities
from .tracking import TrackingBeamformer

# An Alice whose b is below the first is at her ceiling. She leaves that for the second.
_CEILING, _OFF = 0.05, 0.5
# Beyond this b, an Alice who gains by sending less is on her way to silence.
_FADING = 3.0
# Likewise for a u, whose share is then nothing.
_NO_SHARE, _SOME = 0.02, 0.1
# With more rows, antennas or columns than this, BLAS is quicker than a kernel's loops.
_COMPACT = 32


class CappedBeamformer(TrackingBeamformer):
    """A tracking W in which each Alice has the amplitude 1 / cosh b, so that she may turn down.

    A band has one b for each Alice, and a fading one for each Alice and draw. If the power is among
    the limits, that limit caps it, and the amplitude has room beyond. The users' shares of a common
    message are the squares of a unit vector u. The unknowns of b and u follow those of W.
    """

    def __init__(self, problem: Problem, request: Request, W: Array) -> None:
        self._named, self._alice_of = NamedQuantities(problem, request), problem.alice_of
        self._firsts = np.flatnonzero(np.diff(self._alice_of, prepend=-1))
        if problem.network.traffic:  # An Alice who is silent still needs a direction.
            W = (W + 1e-120) * problem.support(W.shape[2])
        super().__init__(problem, self._named, W)
        most, self._has_shares = problem.caps[:, None] ** 0.5, False
        self._ceiling = most * (2.0 if request.has_power_among_limits else 1.0)
        amplitudes = self._by_alice(W, W) ** 0.5
        self._turn_to(np.arccosh(self._ceiling / amplitudes.clip(1e-100, most)))

    def chart(self, response: Response, goal: Goal) -> Chart:
        shares = self._shares_chart(response, goal) if self._named.shares.size else np.zeros(0)
        scales = super().chart(response, goal).scales
        # At the ceiling b has no slope. So it is moved off if less power would gain.
        slope = self._by_alice(self._W, self._slope)
        self._turn_to(np.where((abs(self._backoff) < _CEILING) & (slope > 0), _OFF, self._backoff))
        price = self._prices
        # While she fades out, the cost's curvature in b falls with its slope.
        is_fading = (abs(self._backoff) > _FADING) & (slope > 0) & (len(self._firsts) > 1)
        price = np.where(is_fading, slope.clip(1e-6 * price, price), price)
        along = (0.3 * len(self._backoff) / price) ** 0.5
        return Chart(np.concatenate([scales, along.ravel(), shares]), 100, slope=self._in_response)

    def at(self, response: Response, y: Array) -> Differentiated:
        y, backoff, roots = self._split(y)
        amplitude, length = self._spread(self._ceiling / np.cosh(backoff)), norm(roots) or 1.0
        free, to_unknowns = self._moved(response, y)
        W, shares = free * (shrink := self._inner(free, free) ** -0.5), (roots / length) ** 2
        values, to_signals = self._named.at_shares(response, W * amplitude, shares, self._stage)

        def back(slopes: Array) -> tuple[Response, Array]:
            slope, dW, in_shares = to_signals(slopes)
            along = self._by_alice(W, dW := dW * amplitude)
            slope, dy = to_unknowns(slope, (dW - self._spread(along) * W) * shrink)
            in_backoff = -along * len(W) / len(backoff) * np.tanh(backoff)
            in_roots = 2 / length**2 * roots * (in_shares - shares @ in_shares)
            return slope, np.concatenate([dy, in_backoff.ravel(), in_roots])

        return values, back

    def move(self, response: Response, y: Array) -> None:
        y, backoff, roots = self._split(y)
        super().move(response, y)
        self._turn_to(backoff)
        self._named.shares = unit(roots) ** 2

    def fused(self, surface: SurfacePart, goal: Goal) -> FusedRequest | None:
        G, W, root = self._G / self._price**0.5, self._W0, self._prices**0.5
        sizes = *self._P.shape[1:], *self._W.shape[1:]
        is_small = max(sizes) <= _COMPACT and norm(G) ** 2 < LOUD
        if not (is_small and self._named.can_fuse):
            return None
        white = np.ones((self._P.shape[2], 1))
        white[self._problem.receivers[0]] = self._stage.bob_attenuation**-0.5
        white[self._problem.receivers[1]] = self._stage.attenuation**-0.5
        if not ((form := surface.fused(white)) and (aim := goal.fused())):
            return None
        arrays = W, self._soften(np.eye(W.shape[1])), self._P / (root * white.T), G
        maps = (
            each.by_columns() if self._senders else each for each in (self._blocks, self._heard)
        )
        mixed = np.ascontiguousarray(np.argwhere(self._mixed))
        tracking = Tracking._make([*map(by_columns, arrays), mixed, *maps])
        caps, alices, _ = self._backoff.shape
        cap_of = np.arange(len(self._W))[:, None] % caps * alices + self._alice_of
        by_cap = np.tile(self._ceiling.ravel(), caps), self._backoff.flatten()
        shared = Allocation(cap_of, len(self._W) / caps, *by_cap, self._named.shares**0.5)
        units = self._named.units(self._stage)
        return FusedRequest(form, tracking, shared, units, self._stage.goal, *aim)

    @property
    def _prices(self) -> Array:
        """[channel, 1, 1]: the price of a change in W. The channels of a band have one."""
        return np.ravel(self._price)[:: len(self._mixed) // len(self._W), None, None]

    def _shares_chart(self, response: Response, goal: Goal) -> Array:
        """The scales of u. At 0 it has no slope, so it is moved off if a share would gain."""
        named, W = self._named, self.precoder(response)
        if not self._has_shares:
            named.shares, self._has_shares = named.best_shares(response, W, goal.stage), True
        values, back = named.at_shares(response, W, named.shares, goal.stage)
        slopes, roots = back(goal.at(values)[1])[2], named.shares**0.5
        is_stuck = (roots < _NO_SHARE) & (slopes < named.shares @ slopes - 1e-3 * abs(slopes).max())
        named.shares = unit(np.where(is_stuck, _SOME, roots.clip(1e-4))) ** 2
        return np.full(len(roots), 0.3)

    def _split(self, y: Array) -> tuple[Array, Array, Array]:
        """The unknowns of W, and b and u at these unknowns."""
        roots = self._named.shares**0.5
        first = len(y) - self._backoff.size - len(roots)
        backoff = self._backoff + y[first : len(y) - len(roots)].reshape(self._backoff.shape)
        return y[:first], backoff, roots + y[len(y) - len(roots) :]

    def _turn_to(self, backoff: Array) -> None:
        self._backoff = backoff
        self._amplitude = self._spread(self._ceiling / np.cosh(backoff))

    def _by_alice(self, first: Array, second: Array) -> Array:
        """[channel, Alice, 1]: the inner product of her rows, or over a band its mean."""
        if not self._problem.network.traffic:
            return np.reshape(super()._inner(first, second), (-1, 1, 1))
        each = np.add.reduceat(np.vecdot(first, second).real, self._firsts, axis=1)[..., None]
        return (each.mean(axis=0, keepdims=True) if self._shares_power else each) + 1e-300

    def _spread(self, by_alice: Array) -> Array:
        """Each Alice's number, for each of her antennas."""
        return by_alice[:, self._alice_of] if self._problem.network.traffic else by_alice

    def _inner(self, first: Array, second: Array) -> Array:
        return self._spread(self._by_alice(first, second))
