"""Making an initial point fit to start from."""

from typing import Any

import numpy as np
from pymanopt import Problem
from pymanopt.manifolds import Product
from pymanopt.manifolds.manifold import Manifold

from .._autograd import explained
from .._checks import InputError, complex_array, dimensions, warn
from .._linalg import Array
from ..manifolds._embedded import OFF_MANIFOLD, EmbeddedManifold
from .wolfe import riemannian_gradient


def starting_point(manifold: Manifold, point: Any) -> Any:
    """A random point if `point` is None. Otherwise it in the manifold's own type, and on it.

    At a real-typed point autograd drops the imaginary part of the gradient. Off the manifold the
    cost may be lower than anywhere on it, so that no step is ever accepted.
    """
    if point is None:
        return manifold.random_point()
    if isinstance(manifold, Product):
        if len(point) != len(manifold.manifolds):
            raise InputError(
                f"The initial point has {len(point)} parts, but the manifold has "
                f"{len(manifold.manifolds)} factors."
            )
        return list(map(starting_point, manifold.manifolds, point))
    if isinstance(manifold, EmbeddedManifold):
        given = _checked(manifold, point, manifold.zero_vector(point))
        with np.errstate(all="ignore"):
            return _moved(manifold, given, manifold.nearest_point(given))
    if not isinstance(example := _example(manifold), np.ndarray):
        return point  # It is kept as factors, in a form of the manifold's own.
    given = _checked(manifold, point, example)
    with np.errstate(all="ignore"):
        return _moved(manifold, given, manifold.retraction(given, manifold.zero_vector(given)))


def first_gradient(problem: Problem, point: Any) -> Any:
    with explained():
        return riemannian_gradient(problem, point)


def _example(manifold: Manifold) -> Any:
    """Pymanopt's manifolds tell their type and shape only by drawing a point."""
    state = np.random.get_state()
    try:
        return manifold.random_point()
    except NotImplementedError:
        return None
    finally:
        np.random.set_state(state)


def _checked(manifold: Manifold, point: Any, example: Array) -> Array:
    given = complex_array("The initial point", point)
    if given.shape != example.shape:
        raise InputError(
            f"The initial point is {dimensions(given.shape)}, but points of the {manifold} are "
            f"{dimensions(example.shape)}."
        )
    if np.iscomplexobj(example):
        return given
    if given.imag.any():
        raise InputError(f"The initial point is complex, but the {manifold} is real.")
    return given.real.copy()


def _moved(manifold: Manifold, given: Array, nearest: Array) -> Array:
    distance = np.linalg.norm(nearest - given) / (np.linalg.norm(nearest) or 1)
    if not np.isfinite(distance):
        raise InputError(f"The initial point is not on the {manifold}, and no point is nearest.")
    if distance > OFF_MANIFOLD:
        warn(f"The initial point is not on the {manifold}. It was projected onto it.")
    return nearest if distance > 1e-13 else given
