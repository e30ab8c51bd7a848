"""The same problem under another model of its estimation errors, or with other draws of them."""

from .channels import DIRECT_LINKS
from .draws import ROUGH_OUTAGE
from .estimation import EVES_LINKS, FEWEST_LEAKS, has_kronecker, mean_variance
from .problem import Problem
from .surface import Reflect, keeps_energy


def trusting(problem: Problem) -> Problem:
    """The problem that takes the `uncertain` links as estimated, and an Eve who cancels nothing."""
    nominal = problem.nominal.with_network(cancels=False)
    errors = {name: e for name, e in nominal.csi.errors.items() if name not in EVES_LINKS}
    return nominal.rewhitened(nominal.csi.correlated and bool(errors), errors=errors)


def with_validation_draws(problem: Problem) -> Problem:
    return problem.validation if problem.csi.eve_draws else problem


def with_few_draws(problem: Problem) -> Problem:
    """The problem with few draws, for comparing starts. A small outage becomes a larger one."""
    outage, request = max(problem.network.outage, ROUGH_OUTAGE), problem.request
    few, has_target = int(2 * FEWEST_LEAKS / outage), request and request.asked.secrecy_target
    if not problem.network.outage or problem.csi.eve_draws <= few or has_target:
        return problem
    return problem.with_network(outage=outage).with_csi(eve_draws=max(few, 100))


def with_error_model_for(problem: Problem, reflect: Reflect) -> Problem:
    """The problem whose errors are right for this Theta. White noise needs a unitary one."""
    is_white = (
        not problem.csi.errors or problem.csi.correlated or keeps_energy(reflect, problem.elements)
    )
    return problem if is_white else problem.for_any_surface


def with_white_errors(problem: Problem) -> Problem:
    """The problem with i.i.d. errors of the same mean variances, as if there were one sector.

    No error is white behind amplifiers, so there they are left out.
    """
    if not problem.csi.correlated:
        return problem
    if problem.amplifiers:
        return problem.rewhitened(errors={})
    return problem.rewhitened(
        errors={name: mean_variance(e) for name, e in problem.csi.errors.items()}
    )


def with_direct_errors(problem: Problem) -> Problem:
    errors = {name: e for name, e in problem.csi.errors.items() if name in DIRECT_LINKS}
    return problem.rewhitened(has_kronecker(errors), errors=errors)
