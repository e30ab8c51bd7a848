"""The compact solver: quasi-Newton steps on the reflected waves. See docs/solver.md."""
