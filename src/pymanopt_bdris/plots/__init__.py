"""Drawing: one style, and every figure, from plain arrays."""
