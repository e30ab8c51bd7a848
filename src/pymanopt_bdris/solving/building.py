"""The part of a solve that depends on the hardware."""

from collections.abc import Callable
from dataclasses import replace

from .._checks import InputError
from ..circuits.hardware import Hardware
from ..circuits.parts import Ideal, open_value, warn_unless_steering
from ..circuits.topology import narrower
from ..methods.method import Method
from ..methods.run import Design
from ..methods.watch import Watch
from ..model.wiretap import Wiretap
from ..searches.starts import SAME, Scored, better, score

# A search of ideal parts that needed no more starts than this met no stiff nulls.
_EASY = 6


def idealised(wiretap: Wiretap, hardware: Hardware | None) -> Wiretap:
    """The problem whose ideal surface can do all that this hardware can, and so bounds it."""
    if hardware is None:
        return wiretap
    wiring = hardware.wiring(elements := wiretap.elements, wiretap.groups, wiretap.sectors)
    refused = {
        "eve_draws": wiretap.eve_errors is not None,
        "Kronecker errors": wiretap.has_kronecker,
        "a csi_error beside coupling": wiretap.errors and wiring.coupling,
    }
    for name, is_given in refused.items():
        if is_given:
            raise InputError(f"hardware does not go with {name}.")
    groups = (
        elements // wiretap.sectors
        if (wiring.ports[:, 0] == wiring.ports[:, 1]).all()
        else wiretap.groups
    )
    if wiring.coupling:
        wiretap, groups = wiretap.on(wiretap.channels._each(wiring.coupling.decoupled), {}), 1
    return replace(wiretap, groups=groups, lossy=not hardware.is_lossless)


def check_hardware(wiretap: Wiretap, hardware: Hardware | None) -> Wiretap:
    """`idealised`, with a warning if the parts are of little use."""
    problem = idealised(wiretap, hardware)
    if hardware:
        wiring = hardware.wiring(wiretap.elements, wiretap.groups, wiretap.sectors)
        warn_unless_steering(hardware.parts_for(wiring), wiring.neighbours)
    return problem


def built(
    method: Method,
    wiretap: Wiretap,
    hardware: Hardware,
    solve_ideal: Callable[[Wiretap], Scored],
    starts: int | None,
    seed: int,
    watch: Watch,
) -> Scored:
    """The best circuit found, with its rates computed from its parts list alone."""
    from ..searches.circuit import CircuitSearch  # Loads the compiler.

    def best(hardware: Hardware) -> Scored:
        problem = idealised(wiretap.uncorrelated() if wiretap.correlated else wiretap, hardware)

        def search(guide: Scored) -> CircuitSearch:
            streams = problem.network.streams_in(guide.run.design.W.shape[-1])
            narrowed = replace(problem, streams=streams)
            return CircuitSearch(method, narrowed, hardware, wiretap.groups, seed, watch)

        found = search(ideal := solve_ideal(problem)).best(ideal, starts)
        # Parts that can be open contain every narrower circuit, which is easier to search.
        inner = narrower(hardware.topology, wiretap.elements, wiretap.groups)
        is_easy = isinstance(hardware.parts, Ideal) and found.starts <= _EASY
        if inner is None or open_value(hardware.parts) is None or is_easy or watch.is_over:
            return found
        if found.merit > ideal.merit - SAME:
            return found
        contained = best(Hardware(inner, hardware.parts, hardware.coupling))
        return better(found, search(contained).continued(contained))

    found = best(hardware)
    assert found.run.circuit
    design = Design(found.run.design.W, found.run.circuit.surface)
    return score(wiretap, found.run._replace(design=design))._replace(starts=found.starts)
