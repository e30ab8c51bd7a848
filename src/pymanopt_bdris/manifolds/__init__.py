"""Complex matrix manifolds for Pymanopt.

Each is embedded in the complex matrices with the real inner product Re tr(A^H B), so tangent
vectors are arrays shaped like points. As in Pymanopt, `k > 1` stacks k copies along a first axis.
"""

from . import _tangent_lists  # noqa: F401
from .complex_sphere import ComplexSphere
from .complex_stiefel import ComplexStiefel
from .complex_symmetric import ComplexSymmetric
from .product import SplitProduct
from .symmetric_unitary import SymmetricUnitary

__all__ = [
    "ComplexSphere",
    "ComplexStiefel",
    "ComplexSymmetric",
    "SplitProduct",
    "SymmetricUnitary",
]
