"""Making derivatives that are written by hand usable on products of this package's manifolds.

On a `Product`, Pymanopt 2.2.1 copies whatever a hand-written Riemannian gradient or Hessian returns
into a plain list. Its own optimizers then fail at `-gradient`, as does the centroid inside its
Nelder-Mead. A manifold has no say in that copy, so the one method that makes it is wrapped.
Problems with no factor from this package are left as they are.
"""

from collections.abc import Callable
from typing import Any

from pymanopt import Problem
from pymanopt.manifolds.product import _ProductTangentVector

from ._embedded import EmbeddedManifold

_group_return_values = Problem._group_return_values


def _as_tangent_vectors(problem: Problem, *arguments: Any) -> Callable[..., Any]:
    grouped = _group_return_values(problem, *arguments)
    factors = getattr(problem.manifold, "manifolds", ())
    if not any(isinstance(factor, EmbeddedManifold) for factor in factors):
        return grouped
    return lambda *points: _ProductTangentVector(grouped(*points))


Problem._group_return_values = _as_tangent_vectors
