"""A scattering matrix in factored form, and the susceptances that realise it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import accumulate, pairwise
from typing import Any

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, as_numpy, dimensions, positive_number
from .._linalg import Array, for_each, nearest_symmetric_unitary, symmetric_part
from .band import Band, frequencies_for_varactors
from .channels import Sizes
from .sectors import by_element, by_sector, reordered

# The order of the largest dense M x M matrix that is built: 4 GiB of complex numbers.
MAX_DENSE_ELEMENTS = 16_384
# The most entries in G dense blocks, for methods that hold dozens of copies of them.
MAX_BLOCK_ENTRIES = 4096**2
# Z0, in ohms.
REFERENCE_IMPEDANCE = 50.0


# X -> Theta X, for a stack of waves with a matrix for each channel.
Reflect = Callable[[Array], Array]
# Theta's blocks as stacks of equal ones, each G x n x n. Only several surfaces may need several.
BlockShapes = Sequence[tuple[int, ...]]


def by_stack(X: Array, shapes: BlockShapes) -> list[Array]:
    """The rows of X for each stack of blocks, with an axis for its groups."""
    edges = pairwise(accumulate((groups * size for groups, size, _ in shapes), initial=0))
    return [
        X[..., start:stop, :].reshape((*X.shape[:-2], *shape[:2], X.shape[-1]))
        for (start, stop), shape in zip(edges, shapes, strict=True)
    ]


def times_blocks(blocks: Array, X: Array) -> Array:
    """Theta X for a stack of blocks, in a form that autograd can differentiate."""
    Z = blocks @ X.reshape((*X.shape[:-2], -1, blocks.shape[-1], X.shape[-1]))
    return Z.reshape((*Z.shape[:-3], *X.shape[-2:]))


def by_blocks(*stacks: Array) -> Reflect:
    """X -> Theta X for several such stacks in turn."""
    if not stacks[1:]:
        return partial(times_blocks, *stacks)
    edges = list(accumulate((x.shape[-3] * x.shape[-1] for x in stacks), initial=0))
    own = list(zip(stacks, edges, edges[1:], strict=False))
    return lambda X: anp.concatenate([times_blocks(x, X[..., a:b, :]) for x, a, b in own], axis=-2)


@dataclass(frozen=True)
class _Factored:
    surface: "Surface"

    def __call__(self, X: Array) -> Array:
        return for_each(self.surface.__matmul__, X)


def noise_inputs(reflect: Reflect, ports: int, block: int, active: int) -> Array:
    """[group, port, wave]: orthonormal waves, which hold all of the first ports' noise that passes.

    Few are needed if Theta is factored.
    """
    if isinstance(reflect, _Factored):
        block = ports // (surface := reflect.surface).groups
        if surface.active_groups * block == active:
            is_active = np.arange(surface.groups) < surface.active_groups
            return surface.basis * is_active[:, None, None]
    is_active = (np.arange(ports) < active).reshape(-1, block, 1)
    return np.eye(block, min(block, active)) * is_active


def reflection(surface: "Surface", channels: Sizes) -> Reflect:
    """With the ports in the methods' order. Varactors follow each subcarrier's frequency."""
    surface = surface.renumbered(1)
    if not (isinstance(channels, Band) and surface.is_dispersive):
        return _Factored(surface)
    each = list(map(surface.at, frequencies_for_varactors(channels)))
    return lambda X: np.stack([Theta @ X[n % len(X)] for n, Theta in enumerate(each)])


def keeps_energy(reflect: Reflect, ports: int) -> bool:
    """Whether Theta is unitary, which shows in what it does to waves that line up with nothing."""
    leaving = reflect(_generic_waves(ports)).mT
    return bool(abs(np.vecdot(leaving, leaving) / ports - 1).max() < 1e-9)


@lru_cache(maxsize=1)
def _generic_waves(ports: int) -> Array:
    return np.exp(1j * np.arange(3 * ports) ** 2).reshape(1, ports, 3)


def check_dense(order: int) -> None:
    if order > MAX_DENSE_ELEMENTS:
        raise InputError(
            f"A dense {order}x{order} matrix is past the limit of {MAX_DENSE_ELEMENTS:,} "
            "elements. Results of `solve` can be applied in factored form: `result.surface @ X`."
        )


def dense_blocks(block_shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of the blocks as a point of a manifold, which has no first axis when G = 1."""
    groups, size, _ = block_shape
    if math.prod(block_shape) > MAX_BLOCK_ENTRIES:
        raise InputError(
            f"This method keeps Theta's blocks dense, and {groups} of {size}x{size} are past its "
            f"limit of {MAX_BLOCK_ENTRIES:,} entries. Use more groups, or the default solver."
        )
    return block_shape if groups > 1 else block_shape[1:]


@dataclass(frozen=True, eq=False, repr=False)
class Surface:
    """Block-diagonal Theta with the symmetric unitary blocks I + V_g (S_g - I) V_g^T.

    `basis` stacks the G real n x m matrices V_g with orthonormal (or zero) columns, and `core` the
    G symmetric unitary m x m matrices S_g. The default solver has m <= 4 Ns, so storing Theta and
    applying it with `surface @ X` are linear in M.

    With several `sectors`, a block has its elements' ports in turn. The whole Theta, and the rows
    of X, are numbered sector by sector. A surface that is not reciprocal has S_g only unitary.
    The first `active_groups` have amplifiers. Their blocks are V_g S_g V_g^T, with any S_g.
    """

    basis: Array
    core: Array
    sectors: int = 1
    active_groups: int = 0

    @classmethod
    def from_blocks(cls, blocks: Array) -> "Surface":
        """The surface nearest to a G x n x n stack of blocks."""
        return cls.as_given(nearest_symmetric_unitary(blocks))

    @classmethod
    def as_given(cls, blocks: Array, active_groups: int = 0) -> "Surface":
        """The surface with these very blocks, even if they are lossy or not reciprocal."""
        basis = np.broadcast_to(np.eye(blocks.shape[-1]), blocks.shape)
        return cls(basis, blocks, active_groups=active_groups)

    def compressed(self) -> "Surface":
        """The same surface without the directions in which it is the identity."""
        change = self.core - np.eye(self.core.shape[-1])
        values, axes = np.linalg.eigh(change.real)  # cos(angle) - 1: large angles come first.
        axes = axes[..., : max((values < -1e-13).sum(axis=-1).max(), 1)]
        return Surface(self.basis @ axes, axes.mT @ self.core @ axes)

    @property
    def groups(self) -> int:
        return self.basis.shape[0]

    @property
    def ports(self) -> int:
        return self.groups * self.basis.shape[1]

    @property
    def parts(self) -> tuple["Surface", ...]:
        """Surfaces of equal blocks that make up this one, in turn."""
        return (self,)

    @property
    def block_shapes(self) -> BlockShapes:
        return [(x.groups, x.ports // x.groups, x.ports // x.groups) for x in self.parts]

    def fits(self, shapes: BlockShapes) -> bool:
        """Whether each of its blocks lies within one of these."""
        wanted, own = ([n for g, n, _ in x for _ in range(g)] for x in (shapes, self.block_shapes))
        return set(accumulate(wanted)) <= set(accumulate(own))

    def stacks(self, shapes: BlockShapes) -> list[Array]:
        """Theta as blocks of these shapes, which it `fits`."""
        width = max(size for _, size, _ in shapes)
        waves = np.vstack([np.tile(np.eye(size, width), (groups, 1)) for groups, size, _ in shapes])
        return [x[..., : x.shape[1]] for x in by_stack(self.renumbered(1) @ waves, shapes)]

    @property
    def elements(self) -> int:
        return self.ports // self.sectors

    def renumbered(self, sectors: int) -> "Surface":
        """The same blocks as those of this many sectors. With one, ports are in their order."""
        return self if sectors == self.sectors else replace(self, sectors=sectors)

    @property
    def is_dispersive(self) -> bool:
        """Whether it changes with the frequency, as one of varactors does."""
        return False

    def at(self, frequency: float) -> "Surface":
        return self

    @property
    def is_ideal(self) -> bool:
        """Whether it is unitary and symmetric, as a lossless and reciprocal surface is."""
        return self.is_unitary and bool(abs(self.core - self.core.mT).max() < 1e-4)

    is_lossless = is_ideal  # Its first name, which programs may use.

    @property
    def is_unitary(self) -> bool:
        off = self.core @ self.core.conj().mT - np.eye(self.core.shape[-1])
        return not self.active_groups and bool(abs(off).max() < 1e-4)

    @property
    def gains(self) -> Array:
        """For each group, the most by which it multiplies the power of any wave."""
        return np.linalg.norm(self.core, 2, axis=(1, 2)) ** 2

    def amplified(self, factor: float) -> "Surface":
        """The surface with its active blocks multiplied by this."""
        is_active = np.arange(self.groups)[:, None, None] < self.active_groups
        return replace(self, core=self.core * np.where(is_active, factor, 1))

    @property
    def _outside(self) -> Any:
        """What each block does to waves outside its basis."""
        if not self.active_groups:
            return 1
        return 1.0 * (np.arange(self.groups) >= self.active_groups)[:, None, None]

    def __matmul__(self, matrix: ArrayLike) -> Array:
        """Theta times a vector or matrix of M rows, without building Theta."""
        X = as_numpy(matrix)
        if X.ndim not in (1, 2) or len(X) != self.ports:
            raise InputError(
                f"The surface has {self.elements} elements and cannot multiply "
                f"{dimensions(X.shape)}: expected {self.ports} rows"
                + (", sector by sector." if self.sectors > 1 else ".")
            )
        return self._applied(X)

    def _applied(self, X: Array) -> Array:
        if self.sectors == 1:
            return self._reflected(X)
        return self._reflected(X[by_element(len(X), self.sectors)])[by_sector(len(X), self.sectors)]

    def _reflected(self, X: Array) -> Array:
        """Theta X, with the ports in the order of the blocks."""
        grouped = X.reshape(*self.basis.shape[:2], -1)
        kept = self._outside * grouped if self.active_groups else grouped
        change = self.core @ (inside := self.basis.mT @ grouped)
        change -= self._outside * inside if self.active_groups else inside
        return (kept + self.basis @ change).reshape(X.shape)

    def blocks(self) -> Array:
        """The blocks of Theta, G x n x n."""
        check_dense(self.basis.shape[1])
        change = _add_to_diagonals(self.core.copy(), -self._outside)
        return _add_to_diagonals(self._expand(change), self._outside)

    def dense(self) -> Array:
        """Theta: M x M, or L M x L M for L sectors."""
        check_dense(self.ports)
        return self._whole(self.blocks())

    def _whole(self, blocks: Array) -> Array:
        matrix = _block_diagonal(blocks)
        order = by_sector(self.ports, self.sectors)
        return matrix if self.sectors == 1 else reordered(matrix, order)

    def susceptance(self, reference_impedance: float = REFERENCE_IMPEDANCE) -> Array:
        """The real symmetric M x M matrix B, in siemens, with Theta = (I + jZ0 B)^-1 (I - jZ0 B).

        Raises `InputError` if Theta has the eigenvalue -1, which no finite B gives.
        """
        Z0 = positive_number("reference_impedance", reference_impedance)
        check_dense(self.ports)
        identity = np.eye(self.core.shape[-1])
        if not self.is_ideal:
            raise InputError(
                "This surface is lossy, active or not reciprocal, so no susceptances give it."
            )
        distance = np.linalg.svd(identity + self.core, compute_uv=False)[:, -1]
        if distance.min() < 1e-7:
            raise InputError(
                f"No finite susceptance matrix realises this surface: group {distance.argmin()} "
                "(counting from 0) has the eigenvalue -1, which is a short circuit. Theta times a "
                "small phase, such as exp(0.001j), has a finite one and nearly the same rate."
            )
        cayley = np.linalg.solve(identity + self.core, identity - self.core)
        return self._whole(self._expand(symmetric_part(cayley.imag) / Z0))

    def _expand(self, core: Array) -> Array:
        """V_g core_g V_g^T, where the real V_g acts on real and imaginary parts alike."""
        right = np.ascontiguousarray(core @ self.basis.mT)
        return (self.basis @ right.view(float)).view(core.dtype)

    def __repr__(self) -> str:
        sectors = f", sectors={self.sectors}" * (self.sectors > 1)
        active = f", active_groups={self.active_groups}" * bool(self.active_groups)
        return f"Surface(elements={self.elements}, groups={self.groups}{sectors}{active})"


class UnequalSurface(Surface):
    """Several surfaces whose blocks differ in size. It has `parts` in place of a basis and core."""

    def __init__(self, parts: Sequence[Surface], sectors: int = 1) -> None:
        vars(self).update(_parts=tuple(parts), sectors=sectors)

    @property
    def parts(self) -> tuple[Surface, ...]:
        return vars(self)["_parts"]

    @property
    def groups(self) -> int:
        return sum(part.groups for part in self.parts)

    @property
    def ports(self) -> int:
        return sum(part.ports for part in self.parts)

    def renumbered(self, sectors: int) -> "UnequalSurface":
        return self if sectors == self.sectors else UnequalSurface(self.parts, sectors)

    @property
    def is_ideal(self) -> bool:
        return all(part.is_ideal for part in self.parts)

    is_lossless = is_ideal

    @property
    def is_unitary(self) -> bool:
        return all(part.is_unitary for part in self.parts)

    @property
    def gains(self) -> Array:
        return np.concatenate([part.gains for part in self.parts])

    def _reflected(self, X: Array) -> Array:
        own = np.split(X, np.cumsum([part.ports for part in self.parts[:-1]]))
        return np.concatenate([part @ x for part, x in zip(self.parts, own, strict=True)])

    def blocks(self) -> Array:
        raise InputError(
            "These blocks differ in size. Read those of each of the surface's `parts`."
        )

    def dense(self) -> Array:
        return self._joined(Surface.dense)

    def susceptance(self, reference_impedance: float = REFERENCE_IMPEDANCE) -> Array:
        return self._joined(lambda part: part.susceptance(reference_impedance))

    def _joined(self, matrix_of: Callable[[Surface], Array]) -> Array:
        from scipy.linalg import block_diag

        check_dense(self.ports)
        return self._whole(block_diag(*map(matrix_of, self.parts))[None])


def joined(parts: Sequence[Surface]) -> Surface:
    """The surface that has the blocks of these in turn."""
    return UnequalSurface(parts) if parts[1:] else parts[0]


def _add_to_diagonals(blocks: Array, value: Any) -> Array:
    """Add to the diagonals of a C-ordered stack, in place."""
    blocks.reshape(len(blocks), 1, -1)[..., :: blocks.shape[-1] + 1] += value
    return blocks


def _block_diagonal(blocks: Array) -> Array:
    groups, size, _ = blocks.shape
    if groups == 1:
        return blocks[0]
    matrix = np.zeros((groups, size, groups, size), blocks.dtype)
    index = np.arange(groups)
    matrix[index, :, index] = blocks
    return matrix.reshape(groups * size, groups * size)
