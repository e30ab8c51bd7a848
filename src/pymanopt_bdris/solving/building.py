"""The part of a solve that depends on the hardware."""

from dataclasses import replace

from .._checks import InputError
from ..circuits.hardware import Hardware
from ..methods.method import Method
from ..methods.run import Design
from ..methods.search import Scored, score
from ..methods.watch import Watch
from ..model.wiretap import Wiretap


def idealised(wiretap: Wiretap, hardware: Hardware | None) -> Wiretap:
    """The problem whose ideal surface can do all that this hardware can, and so bounds it."""
    if hardware is None:
        return wiretap
    wiring = hardware.wiring(elements := len(wiretap.A), wiretap.groups)
    refused = {
        "eve_draws": wiretap.eve_errors is not None,
        "Kronecker errors": wiretap.correlated,
        "a csi_error beside coupling": wiretap.errors and wiring.coupling,
    }
    for name, is_given in refused.items():
        if is_given:
            raise InputError(f"hardware does not go with {name}.")
    groups = elements if (wiring.ports[:, 0] == wiring.ports[:, 1]).all() else wiretap.groups
    if wiring.coupling:
        wiretap, groups = wiretap.on(wiring.coupling.decoupled(wiretap.channels), {}), 1
    return replace(wiretap, groups=groups, lossy=not hardware.is_lossless)


def built(
    method: Method,
    wiretap: Wiretap,
    hardware: Hardware,
    ideal: tuple[Scored, Wiretap],
    starts: int | None,
    seed: int,
    watch: Watch,
) -> Scored:
    """The best circuit found, with its rates computed from its parts list alone.

    `ideal` is the best design for the `idealised` problem, and that problem.
    """
    from ..methods.circuit.search import CircuitSearch  # Loads the compiler.

    best, problem = ideal
    problem = replace(problem, streams=problem.network.streams_in(best.run.design.W.shape[1]))
    search = CircuitSearch(method, problem, hardware, wiretap.groups, seed, watch)
    found, circuit = search.best(best, starts)
    design = Design(found.run.design.W, circuit.surface)
    return score(wiretap, found.run._replace(design=design))._replace(starts=found.starts)
