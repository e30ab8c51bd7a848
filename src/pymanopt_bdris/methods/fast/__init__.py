"""The default solver: quasi-Newton steps on the compact form, compiled. See docs/solver.md."""

from . import rehearsal  # noqa: F401  # Whoever needs one kernel may have to compile them all.
