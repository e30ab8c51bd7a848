"""Drawing: one style, and the figures that need no study."""
