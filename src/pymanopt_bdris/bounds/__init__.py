"""Proven limits on what any design can reach."""
