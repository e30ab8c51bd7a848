"""Designs that enter the race before the solver's own starts. The result is never below them."""

from collections.abc import Iterator
from dataclasses import replace

from ..methods.run import Design
from .search import Search
from .simpler import without_limits

_USUAL_OUTAGE = 0.1


def highest_rate(search: Search) -> Iterator[Design]:
    """The design for the highest rate, if one user's target is to be reached with least power."""
    problem, request = search.problem, search.problem.request
    if (
        request
        and request.has_only_targets
        and problem.count == problem.network.users == 1
        and not problem.is_robust
    ):
        yield search.design_without_limits


def most_received(search: Search) -> Iterator[Design]:
    """The most power at the probes, if the user's own quantities read it.

    A harvester's curve may have no slope at lower powers.
    """
    problem, request = search.problem, search.problem.request
    if request and request.reads_probes and problem.channels.probes:
        for objective in ("sum", "min")[: len(problem.channels.antennas_by_probe)]:
            aim = request.without_limits(maximize="received", objective=objective, weights=None)
            yield search.answer_to(replace(problem, request=aim)).run.design


def reciprocal_design(search: Search) -> Iterator[Design]:
    """The reciprocal design for amplifiers or a cascade, wherever a non-reciprocal one may gain."""
    problem = search.problem
    is_diagonal, is_alone = problem.block_shape[-1] == 1, len(problem.network.rows) == 1
    if not (problem.reciprocal or problem.fixed or is_diagonal or is_alone):
        yield search.answer_to(replace(problem, reciprocal=True)).run.design


def highest_quantile(search: Search) -> Iterator[Design]:
    """The highest rates at a usual outage, if the probability of missing a target is asked about.

    That probability tells poor designs apart far less well.
    """
    problem, request = search.problem, search.problem.request
    if request and request.asked.secrecy_target:
        outage = _USUAL_OUTAGE * bool(problem.network.outage)
        simpler = without_limits(problem.with_network(outage=outage), request)
        yield search.answer_to(simpler).run.design
