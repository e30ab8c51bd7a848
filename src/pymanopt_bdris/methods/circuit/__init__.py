"""Designing W and the parts of a circuit together. See docs/hardware.md."""
