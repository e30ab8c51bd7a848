"""Calling the compiler ahead of time: on request, or for work that plainly needs it."""

import math

# About the seconds that the default solver takes as plain Python, on an ideal surface and on one
# with real parts.
PLAIN_SOLVE, PLAIN_CIRCUIT = 0.2, 15.0


def warm_up() -> None:
    """Compile the fast solver now, or load it if an earlier run compiled it.

    Otherwise it runs as plain Python until compiling pays, with the same results. Call this before
    you time a solve, or while you build a container image.
    """
    from .general.solvers import limits  # noqa: F401  # Else compiled only when first needed.

    expect(math.inf)


def expect(seconds: float) -> None:
    """Compile now if what lies ahead would take too many `seconds` as plain Python."""
    if seconds:
        from .fast import compiler, descent  # Loads the compiler.
        from .general.solvers import sets  # noqa: F401  # Its kernels are compiled with the others.

        compiler.compile_all() if seconds == math.inf else compiler.expect(seconds, descent.descend)
