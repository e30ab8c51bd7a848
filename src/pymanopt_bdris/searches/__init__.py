"""The searches that wrap a method.

`search.py` is the one search for an ideal surface, and `strategy.py` lists its `beginnings` and its
`moves`. The others wrap it: for a non-reciprocal surface, for the power, and for a circuit.
"""
