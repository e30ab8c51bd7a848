"""The surface turns its unknowns into the channels, and into any noise that it adds.

It is `passive`, `active` or `composed` of `blocks`, and `kinds` makes the one that a problem
needs. A circuit is a surface too, in `methods/circuit/surface.py`.
"""
