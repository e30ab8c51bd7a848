"""Axes that count neither antennas nor realisations: real and imaginary planes, and singletons."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..._checks import InputError, dimensions
from ..._linalg import Array
from ..arrays.variables import Leaf, Variable, each_leaf, leaves
from .layout import AXES


def checked_complex_axis(axis: Any) -> int:
    if isinstance(axis, str) and axis in AXES:
        return AXES[axis]
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
        raise InputError(
            f"The complex axis must be first, last, or its number counting from 0, not {axis!r}."
        )
    return int(axis)


def joined_planes(axis: int, leaf: Leaf) -> Leaf:
    """The complex array whose real and imaginary parts lie along `axis`."""
    if set(leaf.shape) <= {1} or 0 in leaf.shape:  # A blocked link has no planes.
        return leaf
    if not -len(leaf.shape) <= axis < len(leaf.shape) or leaf.shape[axis] != 2:
        raise InputError(
            f"it is {dimensions(leaf.shape)}, but --complex-axis needs that axis to have length 2."
        )

    def read() -> Array:
        real, imaginary = np.moveaxis(leaf.read(), axis, 0)
        if real.dtype.kind not in "biuf":
            raise InputError(f"--complex-axis joins real numbers, but a link holds {real.dtype}.")
        return real + 1j * imaginary

    return leaf._replace(shape=tuple(np.delete(leaf.shape, axis).tolist()), read=read)


def has_too_many_axes(variable: Variable) -> bool:
    return any(len(leaf.shape) > (3 if leaf is variable else 2) for leaf in leaves(variable))


def squeezed(links: Mapping[str, Variable]) -> dict[str, Variable]:
    """The links without their spare axes of length one.

    An axis is spare if it has length one in every link, since a single antenna's axis does not.
    Only a link that still has too many axes then loses its own as well.
    """
    shapes = {leaf.shape for link in links.values() for leaf in leaves(link)}

    def without(own: bool, leaf: Leaf) -> Leaf:
        if len(leaf.shape) <= 2:
            return leaf
        alike = [leaf.shape] if own else [s for s in shapes if len(s) == len(leaf.shape)]
        shape = tuple(n for i, n in enumerate(leaf.shape) if any(s[i] != 1 for s in alike))
        if leaf.turned and len(shape) <= 2:
            return leaf._replace(
                shape=shape[::-1], read=lambda: leaf.read().reshape(shape).T, turned=False
            )
        return leaf._replace(shape=shape, read=lambda: leaf.read().reshape(shape))

    fewer = {name: each_leaf(partial(without, False), link) for name, link in links.items()}
    return {
        name: each_leaf(partial(without, True), link) if has_too_many_axes(link) else link
        for name, link in fewer.items()
    }
