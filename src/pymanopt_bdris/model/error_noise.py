"""What estimation errors add to the received signals: as noise, or as draws."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval

from .._linalg import Array, adjoint, as_stack, complex_normal
from .channels import DIRECT_LINKS, Sizes
from .estimation import Errors, Kronecker, has_kronecker, variances
from .sectors import incident, incoming, outgoing
from .surface import Reflect
from .whitening import noise_by_row

# The error on H_ai enters at every element. So many are reflected at once, to bound the memory.
_AT_ONCE = 256
# So many batches of random numbers are kept for the next design, if each has at most 8 MB.
_BATCHES, _MOST_KEPT = 16, 2**19
# The noise that is left beside the kept waves counts as at least this share of it all.
LEAST_REST = 1e-14


class Source(NamedTuple):
    """An error R^(1/2) N T^(1/2) on a link that carries the signal S."""

    R: Array  # among the receivers' antennas, over their thermal noise
    from_W: Array | None  # the matrix that turns W into T^(1/2) S, unless that is I
    start: str  # where the link begins: "a" at Alice, or "i" at the surface

    def signal(self, W: Array) -> Array:
        return W if self.from_W is None else self.from_W @ W


def white_sources(channels: Sizes, errors: Errors, snr: Array, ends: str) -> list[Source]:
    """The i.i.d. errors at these kinds of receiver, whose rows have this power over their noise.

    A unitary Theta leaves S^H S as it is, and so they are the same for every such Theta.
    """
    links = [as_stack(getattr(channels, f"H_i{end}")) for end in ends]
    heard, (arriving,) = snr[:, None] ** 0.5 * np.concatenate(links, 1), variances(errors, "H_ai")

    def diagonal(start: str) -> Array:
        each = zip(variances(errors, *(f"H_{start}{end}" for end in ends)), links, strict=True)
        return np.concatenate([x * np.ones((*H.shape[:2], 1)) for x, H in each], 1) * np.diag(snr)

    on_W = diagonal("a") + arriving * (channels.elements * diagonal("i") + heard @ adjoint(heard))
    incident = np.asarray(np.linalg.qr(as_stack(channels.H_ai), mode="r"))
    return [Source(on_W, None, "a"), Source(diagonal("i"), incident, "i")]


def energy(matrices: Array) -> Array:
    """Each one's squared norm. Unlike norm(X)**2, autograd can differentiate it at 0."""
    return anp.real(matrices * anp.conj(matrices)).sum(axis=(-2, -1), keepdims=True)


def gram(matrices: Array) -> Array:
    return anp.conj(anp.swapaxes(matrices, -1, -2)) @ matrices


def heard_apart(F: Array, waves: Array, groups: int) -> Array:
    """F times waves that are independent from group to group, with columns for each group."""
    if groups == 1:
        return F @ waves
    links = F.reshape(*F.shape[:2], groups, -1).swapaxes(1, 2)
    heard = links @ anp.reshape(waves, (-1, groups, links.shape[3], waves.shape[-1]))
    return anp.reshape(anp.swapaxes(heard, 1, 2), (*F.shape[:2], -1))


class ErrorNoise:
    """The errors for any covariances and any Theta, in a form that autograd can differentiate.

    An error R^(1/2) N T^(1/2) on a link that carries the signal S adds noise with the covariance
    |T^(1/2) S|^2 R. The signal on a direct link is W, and on a link from the surface it is
    Theta H_ai W. The error on H_ai passes through Theta itself, and so its R depends on Theta.
    """

    def __init__(
        self,
        channels: Sizes,
        errors: Errors,
        power: float,
        noises: tuple[float, ...],
        rows: Any,
        groups: int = 1,
        noise_antennas: int = 0,
    ) -> None:
        c, self._errors, self._sectors = channels, errors, channels.sector_count
        self._noise_antennas, self.mixes_groups = noise_antennas, has_kronecker(errors)
        self._groups = 1 if self.mixes_groups else groups
        rows, self._elements = slice(None) if rows is None else rows, c.elements
        scale = np.sqrt(power / noise_by_row(c, noises))[:, None]
        self.incoming, sides = as_stack(incoming(c)), c._sectors_by_row("bob", "eve")
        F = outgoing(as_stack(np.concatenate([c.H_ib, c.H_ie], -2)), c, "bob", "eve")
        self._F = (scale * F)[:, rows]

        def covariance(link: str, sector: int | None) -> Array:
            """R among all the receivers' antennas, over their thermal noise."""
            own = slice(c.bob_antennas) if link.endswith("b") else slice(c.bob_antennas, None)
            R = np.zeros((len(scale),) * 2, complex)
            R[own, own] = getattr(errors[link], "receive", np.eye(len(R[own])))
            heard = scale if sector is None else scale * (sides == sector)[:, None]
            return self._variance(link) * (heard * R * heard.T)[rows][:, rows]

        self._direct = [(link, covariance(link, None)) for link in DIRECT_LINKS if link in errors]
        self._reflected = [
            (link, sector, R)
            for link in ("H_ib", "H_ie")
            for sector in range(self._sectors if link in errors else 0)
            if (R := covariance(link, sector)).any()
        ]

    @property
    def sectors_heard(self) -> list[int]:
        """For each error on a link from the surface, the sector in which that link begins."""
        return [sector for _, sector, _ in self._reflected]

    def added_by(self, reflect: Reflect, noise: tuple[Array, ...] = ()) -> tuple[Array, ...]:
        """All that depends on Theta: the R of H_ai's error, and then each T^(1/2) Theta H_ai.

        Amplifiers add columns to those. `noise` has some of the waves that they send, and then all.
        """
        R = np.zeros((len(self._F), *self._F.shape[1:2] * 2), complex)
        for waves in self._arriving_errors():
            R = R + gram(
                anp.conj(
                    anp.swapaxes(heard_apart(self._F, Z := reflect(waves), self._groups), -1, -2)
                )
            )
            for (_, _, onward), leaving in zip(self._reflected, self._leaving(Z), strict=True):
                R = R + energy(leaving) * onward  # The product of two errors.
        maps = self._leaving(reflect(self.incoming))
        if noise:
            maps = list(map(_with_noise, maps, *map(self._leaving, noise)))
        return R * self._variance("H_ai"), *maps

    def sources(self, added: tuple[Array, ...]) -> list[Source]:
        """Each error. `added` is what `added_by` returned."""
        sources = [Source(R, self._from_alice(link), "a") for link, R in self._direct]
        sources += [Source(R, added[n], "i") for n, (*_, R) in enumerate(self._reflected, start=1)]
        return [*sources, Source(added[0], self._from_alice("H_ai"), "a")]

    def _from_alice(self, link: str) -> Array | None:
        """The map from W to what a link from Alice carries: nothing of the amplifiers' noise."""
        root, antennas = self._transmit_root(link), self.incoming.shape[2]
        if not self._noise_antennas:
            return root
        return self._weighted(link, np.eye(antennas, antennas + self._noise_antennas))

    def _leaving(self, Z: Array) -> list[Array]:
        return [self._weighted(link, Z[:, s :: self._sectors]) for link, s, _ in self._reflected]

    def _arriving_errors(self) -> Iterator[Array]:
        """The columns of R^(1/2) for H_ai. Each column holds one of every group's."""
        error, elements = self._errors.get("H_ai"), self._elements // self._groups
        if isinstance(error, Kronecker):
            yield incident(error._roots[0][None], self._sectors)
        elif error is not None:
            for first in range(0, elements, _AT_ONCE):
                columns = np.eye(elements, min(_AT_ONCE, elements - first), -first)
                yield incident(np.tile(columns, (1, self._groups, 1)), self._sectors)

    def _weighted(self, link: str, signal: Array) -> Array:
        return signal if (root := self._transmit_root(link)) is None else root @ signal

    def _transmit_root(self, link: str) -> Array | None:
        return error._roots[1] if isinstance(error := self._errors.get(link), Kronecker) else None

    def _variance(self, link: str) -> Any:
        error = self._errors.get(link, 0.0)
        return np.reshape(1.0 if isinstance(error, Kronecker) else error, (-1, 1, 1))


def _with_noise(signal: Array, kept: Array, whole: Array) -> Array:
    """The `kept` waves as further columns, and a last row and column for the energy of the rest."""
    rest = anp.maximum(energy(whole) - energy(kept), LEAST_REST * energy(whole) + 1e-300)
    known = anp.concatenate([signal, kept, np.zeros((*signal.shape[:2], 1))], axis=2)
    return anp.concatenate([known, anp.sqrt(rest) * np.eye(known.shape[2])[-1:]], axis=1)


def drawn_signals(sources: list[Source], W: Array, rows: slice, count: int, seed: int) -> Array:
    """Draws of what the errors add to these rows of Y, on a first axis.

    Each term is drawn from its covariance, and not as an error on the link. So a draw has no axis
    of length M, and no surface can fit itself to it.
    """
    factors, columns, size = [], W.shape[-1], rows.stop - rows.start
    for each in sources:  # Only the rows that it reaches are drawn, and no more than its rank.
        R, signal = each.R[:, rows, rows], each.signal(W)
        if (reached := np.flatnonzero(getval(R).any(axis=(0, 1)))).size:
            right = signal if signal.shape[-2] < columns else square_root(gram(signal))
            factors.append((square_root(R)[..., reached], right))
    shapes = tuple((left.shape[-1], count, right.shape[-2]) for left, right in factors)
    drawn = np.zeros((1, size, count * columns))
    for (left, right), white in zip(factors, _white_draws((seed, count), shapes), strict=True):
        by_row = white.reshape(-1, white.shape[-1]) @ right
        drawn = drawn + left @ anp.reshape(by_row, (len(right), len(white), -1))
    return anp.transpose(anp.reshape(drawn, (-1, size, count, columns)), (2, 0, 1, 3))


def _white_draws(seed: tuple[int, int], shapes: tuple[tuple[int, ...], ...]) -> list[Array]:
    """A search scores many designs on the same draws, which take longer than the rates do."""
    is_kept = sum(map(math.prod, shapes)) <= _MOST_KEPT
    return (_drawn if is_kept else _drawn.__wrapped__)(seed, shapes)


@lru_cache(maxsize=_BATCHES)
def _drawn(seed: tuple[int, int], shapes: tuple[tuple[int, ...], ...]) -> list[Array]:
    rng = np.random.default_rng(seed)
    return [complex_normal(shape, rng) for shape in shapes]


def draw_eves_errors(channels: Sizes, errors: Errors, count: int, seed: int = 0) -> Array:
    """Draws of all that i.i.d. errors add to Eve's channel H_ae + H_ie Theta H_ai, on a first axis.

    A unitary Theta turns an i.i.d. error into another, so these draws serve every such Theta. The
    product of two errors is taken as Gaussian.
    """
    direct, arriving, reflected = variances(errors, "H_ae", "H_ai", "H_ie")
    rng, eve, antennas = np.random.default_rng([seed, count]), *channels.H_ae.shape[-2:]
    white = direct + arriving * reflected * channels.elements
    # Triangular factors have the links' Gram matrices, and no axis of length M.
    links = channels.H_ai, adjoint(channels.H_ie)
    right, left = (np.asarray(np.linalg.qr(as_stack(H), mode="r")) for H in links)
    return (
        white**0.5 * complex_normal((count, 1, eve, antennas), rng)
        + reflected**0.5 * complex_normal((count, 1, eve, right.shape[1]), rng) @ right
        + arriving**0.5 * adjoint(left) @ complex_normal((count, 1, left.shape[1], antennas), rng)
    )


@primitive
def square_root(covariances: Array) -> Array:
    values, U = np.linalg.eigh(covariances)
    return (U * np.sqrt(np.maximum(values, 0))[..., None, :]) @ adjoint(U)


def _square_root_gradient(root: Array, covariances: Array) -> Callable[[Array], Array]:
    """The gradient of `square_root`. The root changes by the dR with dR R + R dR = dC."""
    values, U = np.linalg.eigh(root)
    sums = values[..., None] + values[..., None, :] + 1e-9 * values[..., -1:, None] + 1e-150
    return lambda slope: U.conj() @ ((U.mT @ slope @ U.conj()) / sums) @ U.mT


defvjp(square_root, _square_root_gradient)
