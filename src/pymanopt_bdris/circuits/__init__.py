"""Surfaces that can be built: topologies, parts, mutual coupling, and circuits made of them."""
