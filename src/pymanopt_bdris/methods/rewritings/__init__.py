"""Rewritings: a problem put in a form that is easier to solve, with a way back."""

from typing import Protocol

from ...model.problem import Problem
from ..run import Design


class Rewriting(Protocol):
    @property
    def problem(self) -> Problem:
        """The problem to solve in place of the original."""

    def apply(self, design: Design) -> Design:
        """From a design for the original, to one for `problem` that is received as it is."""

    def invert(self, design: Design) -> Design:
        """From a design for `problem`, to one for the original."""
