"""The easier problems that a start of the general solver solves on its way to the real one."""

import math

import numpy as np

from ...model.problem import Problem
from .. import stages as compact
from ..objective import RateObjective
from ..stages import FIRST_GAIN, ROUGH, SHARPNESS, Stage

# A start that keeps every stream on begins in so much noise that interference has one of the first
# power gains, in turn. One that lets streams go off begins at the second.
_FAIR_GAINS, _NOISY_GAIN = (30.0, math.inf, 300.0), 100.0

# An Eve who is turned down by this factor counts for nothing.
_UNHEARD = 1e30


def real_goal(problem: Problem) -> RateObjective:
    draws = problem.csi.eve_draws * (not problem.is_robust)
    goal = compact.objective_of(problem.network, problem.streams, draws)
    if not (request := problem.request):
        return goal
    floors = [limit.bound for limit in request.limits if limit.name == "secrecy_rate"]
    return goal._replace(size=float(min(1.0, request.typical["secrecy_rate"].item(), *floors)))


def is_preliminary(stage: Stage) -> bool:
    """Whether its cost is another than the real one, or is only roughly minimised."""
    is_uplink = stage.goal.sharpness == math.inf
    is_other = stage.goal.fair or stage.bob_attenuation != 1 or (is_uplink and stage.goal.eves > 0)
    return is_other or stage.is_trusting or stage.tolerance > 1e-5


def final_stages(problem: Problem, tolerance: float) -> list[Stage]:
    """From a good design to the end. A channel that has no secrecy then counts for nothing.

    Nor, under limits, does a Bob who has none, since his signal may serve as noise.
    """
    network = problem.network
    is_clipped = problem.count > 1 or (bool(problem.request) and len(network.decoders) > 1)
    goal = real_goal(problem)._replace(clipped=is_clipped)
    # Many channels have many kinks, along which the descent foresees less than there is to gain.
    stages, share = compact.from_design(goal, network), 0.01 if problem.count > 1 else 1.0
    if network.bounded and problem.is_sampled:
        # The race overlooks some errors. A Bob who loses all secrecy to them still needs a slope.
        last = Stage(goal._replace(sharpness=SHARPNESS[2]), tolerance=min(10 * tolerance, 1e-6))
        return [last._replace(goal=last.goal._replace(clipped=False))] * is_clipped + [last]
    if problem.request:  # Its multipliers reach a minimum's kink, unless each channel has one.
        has_kinks = network.eves > 1 or network.bounded or network.has_shared_messages
        has_kinks |= network.takes_minimum and problem.count > 1
        blunt = [each._replace(tolerance=1e-5) for each in stages[:-1]] * has_kinks
        return [*blunt, Stage(goal, tolerance=10 * tolerance)]
    return [each._replace(tolerance=max(share * each.tolerance, tolerance)) for each in stages]


def first_stages(problem: Problem, number: int) -> list[Stage]:
    """All those of the compact solver's start `number`."""
    sizes = problem.eve_gain, problem.interference_gain, problem.antennas
    return compact.from_scratch(real_goal(problem), problem.network, number, *sizes)


def uplink_stage(problem: Problem, tolerance: float) -> Stage:
    """The Bobs' rates alone, whose minimum is reached through multipliers."""
    return Stage(
        real_goal(problem)._replace(sharpness=math.inf), tolerance=tolerance, allowed_gap=0.0
    )


def stages_for_eves(problem: Problem, nulling: bool) -> list[Stage]:
    """From a design for the Bobs alone, up to the last stage.

    The other Bobs' signals mask a message. That is worth the same at any strength, so no gradient
    leads to a null, unless Eve begins about as faint as her noise. She does so with `nulling`.
    """
    goal, network = real_goal(problem), problem.network
    first = goal._replace(sharpness=SHARPNESS[0])
    faint = compact.attenuations(problem.eve_gain, 1.0, 5.0) if nulling else ()
    tolerance = ROUGH / network.bobs if goal.minimum else ROUGH
    stages = [Stage(first, attenuation, tolerance) for attenuation in (*faint, 1.0)]
    return [*stages, *compact.screening_stages(goal, network.has_kinks)]


def stages_of_rising_gain(problem: Problem, first_gain: float) -> list[Stage]:
    """Stages in which those who hear too much grow tenfold, from this gain to their own."""
    own = problem.eve_gain, problem.interference_gain
    gains = first_gain * 10.0 ** np.arange(math.log10(max(*own, 1.0) / first_gain))
    turned_down = (np.maximum(np.divide(own, gain), 1).tolist() for gain in gains)
    blunt = real_goal(problem)._replace(sharpness=SHARPNESS[1])
    return [Stage(blunt, eve, bob_attenuation=bob) for eve, bob in turned_down]


def stages_for_limits(problem: Problem, number: int, share: float) -> list[Stage]:
    """The first stages of start `number` for a request, if it has this `share` of the power.

    Capped probes begin as faint as their caps, so that the way along their nulls is walked while it
    is wide. So does Eve, if her rates are capped and otherwise in every second start. In the
    others, the messages may mask each other.
    """
    request = problem.request
    assert request
    caps = [x for x in request.limits if x.name == "received" and x.side > 0]
    gains = [request.typical[cap.name][cap.entry] / cap.bound for cap in caps]
    is_masking = number % 2 and "rates_eve" not in (request.asked.at_most or ())
    gains.append(problem.eve_gain / (FIRST_GAIN if is_masking else 10.0))
    goal = real_goal(problem)._replace(sharpness=SHARPNESS[1])
    return [Stage(goal, each, 1e-3) for each in compact.attenuations(share * max(gains), 1.0, 10.0)]


def wider_nulls(problem: Problem) -> list[Stage]:
    """A stage in which the Eves are fainter, if their rates are capped.

    A tight cap makes a narrow valley, along which a descent only creeps.
    """
    is_capped = problem.request and "rates_eve" in (problem.request.asked.at_most or ())
    goal = real_goal(problem)._replace(sharpness=SHARPNESS[2])
    return [Stage(goal, attenuation=10.0, tolerance=1e-6)] if is_capped else []


def noisy_stages(problem: Problem, first: Stage, gain: float = _NOISY_GAIN) -> list[Stage]:
    """A stage in ever less noise at the Bobs, from where interference has this power gain.

    In more noise the nulls are wide, and so a surface can find its way into them.
    """
    noisier = compact.attenuations(problem.interference_gain, gain, 10.0)
    return [
        first._replace(bob_attenuation=x, tolerance=1e-3, allowed_gap=math.inf) for x in noisier
    ]


def fair_stages(problem: Problem, lap: int) -> list[Stage]:
    """Stages that maximise the sum of log SINR, so that no message is switched off."""
    first = race_stages(problem, 1)[0]
    fair = Stage(first.goal._replace(fair=True), first.attenuation, 1e-3)
    return noisy_stages(problem, fair, _FAIR_GAINS[lap % len(_FAIR_GAINS)]) or [fair]


def race_stages(problem: Problem, number: int | None, share: float = 1.0) -> list[Stage]:
    """The easier problems of start `number`, and last the one on which the starts are compared.

    A design that goes on has no number, and needs no easier ones. A start for a request may begin
    with only a `share` of the power.
    """
    last = Stage(real_goal(problem)._replace(sharpness=SHARPNESS[1]), 1.0, 1e-5, allowed_gap=0.0)
    if number is None:
        return [last]
    if problem.request:
        first = stages_for_limits(problem, number, share)
    else:
        stages = (stage._replace(tolerance=ROUGH) for stage in first_stages(problem, number % 2))
        first = [s for s in stages if max(s.attenuation, s.bob_attenuation) > 1 or s.goal.fair]
    network = problem.network
    if number % 2 and network.bounded and "e" in network.uncertain and network.users > 1:
        # Messages mask each other more surely the louder Eve hears them, so do not begin in a null.
        first = [
            each._replace(attenuation=_UNHEARD, tolerance=ROUGH, allowed_gap=math.inf)
            for each in first or [last]
        ]
    if "b" in network.uncertain:
        # At a random start the errors can cancel a message, and then its rate has no slope.
        first = first or [Stage(last.goal, tolerance=ROUGH)]
        first = [first[0]._replace(is_trusting=True), *first[1:]]
    return [*first, last]
