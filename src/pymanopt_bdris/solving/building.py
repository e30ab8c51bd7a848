"""The part of a solve that depends on the hardware."""

from dataclasses import replace

import numpy as np

from .._checks import InputError
from .._linalg import Array
from ..circuits.hardware import Hardware
from ..circuits.parts import Ideal, open_value, warn_unless_steering
from ..circuits.topology import narrower
from ..methods.run import Design, Run, Status
from ..model.band import power_of
from ..model.problem import Problem
from ..model.variants import at_power
from ..searches.ideal import IdealSearch
from ..searches.scored import Scored, better
from ..searches.simpler import design_for, towards_floors
from .settings import Settings

# A search of ideal parts that needed no more starts than this met no stiff nulls.
_EASY = 6


def idealised(problem: Problem, hardware: Hardware | None) -> Problem:
    """The problem whose ideal surface can do all that this hardware can, and so bounds it."""
    if hardware is None:
        return problem
    problem.check_one_surface("hardware")
    wiring = hardware.wiring(elements := problem.elements, problem.groups, problem.sectors)
    if problem.csi.errors and wiring.coupling:
        raise InputError("csi_error does not go with coupling: it has no model of the errors yet.")
    if problem.reads_theta:
        raise InputError(
            "With hardware, a quantity cannot read Theta. Use the channels or signals."
        )
    is_diagonal = (wiring.ports[:, 0] == wiring.ports[:, 1]).all()
    groups = elements // problem.sectors if is_diagonal else problem.groups
    if wiring.coupling:
        decoupled = problem.channels._each(wiring.coupling.decoupled)
        problem, groups = problem.rewhitened(channels=decoupled), 1
    return replace(problem, groups=groups, lossy=not hardware.is_lossless)


def bounded(problem: Problem, settings: Settings, W: Array, V: Array) -> Problem:
    """The plain problem whose bound holds for this design. At a target, it has its power."""
    is_lowered = settings.target_rate and not settings.shares_budget
    power = is_lowered and power_of(np.concatenate([W, V], -1), problem.channels)
    return at_power(problem.plain, power) if power else problem.plain


def check_hardware(problem: Problem, hardware: Hardware | None) -> Problem:
    """The `idealised` problem, with a warning if the parts are of little use."""
    problem = idealised(problem, hardware)
    if hardware:
        wiring = hardware.wiring(problem.elements, problem.groups, problem.sectors)
        warn_unless_steering(hardware.parts_for(wiring), wiring.neighbours)
    return problem


def built(search: IdealSearch, problem: Problem, kind: Hardware, start: Design | None) -> Scored:
    """The best circuit found, with its rates computed from its parts list alone.

    A `start` that has a circuit is tuned further. Any other stands for the best ideal design.
    """
    from ..methods.circuit.attempt import has_few_streams
    from ..searches.circuit import CircuitSearch  # Loads the compiler.

    quiet, monitor = replace(search, monitor=search.monitor.silent()), search.monitor
    circuit = start and getattr(start.surface, "circuit", None)

    def search_for(hardware: Hardware, design: Design) -> CircuitSearch:
        streams = problem.network.streams_in(design.W.shape[-1])
        narrowed = replace(idealised(problem, hardware), streams=streams)
        return CircuitSearch(search, narrowed, hardware, problem.groups)

    def best(hardware: Hardware) -> Scored:
        bounding, given = idealised(problem, hardware), None if circuit or kind.coupling else start
        fits = given and given.surface.groups % bounding.groups == 0
        ideal = quiet.best(bounding, given if fits else None)
        if not ideal.is_feasible:
            return ideal
        found = search_for(hardware, ideal.run.design).best(ideal, search.starts)
        # Parts that can be open contain every narrower circuit, which is easier to search.
        inner = narrower(hardware.topology, problem.elements, problem.groups)
        is_easy = isinstance(hardware.parts, Ideal) and found.starts <= _EASY
        if inner is None or open_value(hardware.parts) is None or is_easy or monitor.is_over:
            return found
        if not ideal.exceeds(found):
            return found
        if not (contained := best(Hardware(inner, hardware.parts, hardware.coupling))).run.circuit:
            return found
        return better(found, search_for(hardware, contained.run.design).continued(contained.run))

    is_fresh = bool(search.starts or not circuit)
    candidates = [best(kind)] if is_fresh else []
    onward = [Run(start, Status.ITERATION_LIMIT, {}, circuit=circuit)] if start and circuit else []
    if (request := problem.request) and candidates and candidates[0].run.circuit:
        # Annealing takes no limits, so it serves a plain problem that is like this one.
        ((found,), simpler) = candidates, problem.plain
        if not request.asked.has_plain_aim:
            power = (
                found.report.value if found.report and request.has_only_targets else problem.power
            )
            simpler = towards_floors(at_power(problem, power), request).plain
        is_wanted = request.asked.has_plain_aim or request.has_only_targets or not found.is_feasible
        if is_wanted and has_few_streams(simpler) and not monitor.is_over:
            found = built(quiet, simpler, kind, None)
            onward.append(found.run._replace(design=design_for(problem, simpler, found)))
    for run in onward:
        candidates.append((tuning := search_for(kind, run.design)).polished(tuning.continued(run)))
    if not ((found := better(*candidates)).is_feasible or is_fresh or monitor.is_over):
        return built(search, problem, kind, None)  # The limits may be within reach from elsewhere.
    if not found.run.circuit:  # Not even an ideal surface met the limits.
        return found
    return found.on(problem, Design(found.run.design.W, found.run.circuit.surface))
