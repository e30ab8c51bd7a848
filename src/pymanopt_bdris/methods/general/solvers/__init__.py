"""Solvers beside the usual one: for a `crowd` of users, and for an `own_objective`.

A crowd finds whom to serve by `guesses` and `trials`.
"""
