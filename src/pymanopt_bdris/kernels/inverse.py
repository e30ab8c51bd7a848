"""The inverse of each block of a surface, as a kernel."""

from .columns import add_column
from .compiler import kernel
from .stacks import Stack, complex_multiply, square, times


@kernel
def invert(K: Stack) -> Stack:
    """In place, by Gauss-Jordan elimination. K + K^H must be definite, so no pivot is small."""
    size, groups, _ = K.shape
    for g in range(groups):
        for j in range(size):
            inverse = times(1 / square(K[j, g, j]), K[j, g, j].conjugate())
            for i in range(size):
                K[j, g, i] = inverse if i == j else complex_multiply(inverse, K[j, g, i])
            for k in range(size):
                if k != j:
                    factor, K[k, g, j] = -K[k, g, j], 0
                    add_column(K, k, factor, K, j, g)
    return K
