"""Calling the compiler ahead of time: on request, or for work that plainly needs it."""

from .._threads import single_blas_thread

# About the seconds that the default solver takes as plain Python, on an ideal surface and on one
# with real parts.
PLAIN_SOLVE, PLAIN_CIRCUIT = 0.2, 15.0
# Less than this is left to the tally, which calls the compiler when its time comes.
_NEGLIGIBLE = 0.5


def warm_up() -> None:
    """Compile the fast solver now, or load it if an earlier run compiled it.

    Otherwise it runs as plain Python until compiling pays, with the same results. Call this before
    you time a solve, or while you build a container image.
    """
    from .fast.compiler import compile_all  # Loads the compiler.

    with single_blas_thread():
        compile_all()


def expect(seconds: float) -> None:
    """Compile now if what lies ahead would take too many `seconds` as plain Python."""
    if seconds > _NEGLIGIBLE:
        from .fast.compiler import tally  # Loads the compiler.
        from .fast.descent import descend

        if not (descend.is_ready or tally().can_afford(seconds)):  # type: ignore[attr-defined]
            warm_up()
