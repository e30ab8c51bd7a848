"""What a surface is built from."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from .._checks import InputError
from .coupling import Coupling, Dipoles
from .nodal import Wiring
from .parts import Ideal, Parts, States, Varactor
from .topology import Topology, checked_topology, ports_of


@dataclass(frozen=True, init=False)
class Hardware:
    """The connections of a surface, the kind of part in each, and the coupling of its elements.

    Args:
        topology: "full"; "band:q", which joins ports up to q apart; "tree", which is "band:1"; or
            "stem:q", which joins the first q ports to all. Each holds within the `groups` of
            `solve`, and has a part from every port to ground. Or a list of pairs of ports, counted
            from 0, in which (i, i) joins port i to ground.
        parts: a `Varactor` or `States`. By default they are `Ideal`: lossless, and of any value.
        coupling: a `Coupling`, an impedance matrix in ohms, or `Dipoles`.
    """

    topology: Topology
    parts: Parts
    coupling: Coupling | Dipoles | None

    def __init__(self, topology: Any = "full", parts: Any = None, coupling: Any = None) -> None:
        if parts is None or (isinstance(parts, str) and parts == "ideal"):
            parts = Ideal()
        if not isinstance(parts, Ideal | Varactor | States):
            raise InputError(f"parts must be a Varactor, States or None for ideal, not {parts!r}.")
        if isinstance(coupling, str | PathLike):
            raise InputError(f"For the coupling in a file, give load_coupling({str(coupling)!r}).")
        if not isinstance(coupling, Coupling | Dipoles | None):
            coupling = Coupling(coupling)
        vars(self).update(topology=checked_topology(topology), parts=parts, coupling=coupling)

    def wiring(self, ports: int, groups: int, sectors: int = 1) -> Wiring:
        """With the ports in the methods' order. A topology of one's own is in the user's."""
        if self.coupling and sectors > 1:
            raise InputError("coupling does not go with sectors.")
        coupling = self.coupling.of(ports) if self.coupling else None
        return Wiring(ports_of(self.topology, ports, groups, sectors), ports, groups, coupling)

    def parts_for(self, wiring: Wiring) -> Parts:
        """The parts, with any states spelt out."""
        parts = self.parts
        return parts.scaled(wiring.neighbours) if isinstance(parts, States) else parts

    @property
    def is_lossless(self) -> bool:
        if isinstance(self.parts, States):
            return not (self.parts.loss or np.real(self.parts.states).any())
        return not getattr(self.parts, "resistance", 0)

    def __str__(self) -> str:
        wired = self.topology if isinstance(self.topology, str) else "your own connections"
        kind = "varactors" if isinstance(self.parts, Varactor) else "ideal parts"
        if isinstance(self.parts, States):
            kind = f"parts with {len(self.parts.states) or 2 ** (self.parts.bits or 0)} states"
        return f"{wired}, {kind}" + ", coupled" * bool(self.coupling)
