"""Secrecy-rate design for MIMO links with a beyond-diagonal RIS, as a Pymanopt plugin.

    channels = Scenario().draw(seed=0)
    result = solve(channels, power="0dBW", noise="-40dBm", groups=4)

The geometry is in `pymanopt_bdris.manifolds` and `pymanopt_bdris.optimizers`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._checks import Infeasible as Infeasible
    from ._checks import InputError as InputError
    from ._checks import InputWarning as InputWarning
    from ._checks import SolverError as SolverError
    from .bounds.certificate import Certificate as Certificate
    from .circuits.circuit import Circuit as Circuit
    from .circuits.coupling import Coupling as Coupling
    from .circuits.coupling import Dipoles as Dipoles
    from .circuits.hardware import Hardware as Hardware
    from .circuits.parts import Ideal as Ideal
    from .circuits.parts import States as States
    from .circuits.parts import Varactor as Varactor
    from .files.channels.reader import load_channels as load_channels
    from .files.channels.sionna import from_sionna as from_sionna
    from .files.circuits.export import load_coupling as load_coupling
    from .files.circuits.export import save_circuit as save_circuit
    from .files.results.reader import load_results as load_results
    from .files.results.writer import save_results as save_results
    from .methods.monitor import Progress as Progress
    from .methods.run import Status as Status
    from .model.amplifiers import Amplifiers as Amplifiers
    from .model.band import Band as Band
    from .model.band import Fading as Fading
    from .model.channels import Channels as Channels
    from .model.consumption import Consumption as Consumption
    from .model.estimation import Bounded as Bounded
    from .model.estimation import Kronecker as Kronecker
    from .model.messages import Message as Message
    from .model.scenario import Scenario as Scenario
    from .model.scoring import differentiable_rates as differentiable_rates
    from .model.scoring import evaluate as evaluate
    from .model.scoring import simulate as simulate
    from .model.units import watts as watts
    from .paper.reproduce import reproduce as reproduce
    from .solving.compare import compare as compare
    from .solving.maximize import maximize as maximize
    from .solving.problems import SecrecyProblem as SecrecyProblem
    from .solving.problems import lagrangian_subproblem as lagrangian_subproblem
    from .solving.result import Result as Result
    from .solving.showing import plot_convergence as plot_convergence
    from .solving.solve import solve as solve
    from .solving.warm_up import warm_up as warm_up
    from .studies.sweep import load_sweep as load_sweep
    from .studies.sweep import sweep as sweep

__version__ = "0.1.0"

# A name is imported on first use, so that a manifold loads no plotting, compiler or cluster code.
_HOMES = {
    "Band": ".model.band",
    "Amplifiers": ".model.amplifiers",
    "Certificate": ".bounds.certificate",
    "Channels": ".model.channels",
    "Circuit": ".circuits.circuit",
    "Consumption": ".model.consumption",
    "Coupling": ".circuits.coupling",
    "Dipoles": ".circuits.coupling",
    "Fading": ".model.band",
    "Hardware": ".circuits.hardware",
    "Ideal": ".circuits.parts",
    "Infeasible": "._checks",
    "InputError": "._checks",
    "InputWarning": "._checks",
    "Bounded": ".model.estimation",
    "Kronecker": ".model.estimation",
    "Message": ".model.messages",
    "Progress": ".methods.monitor",
    "Result": ".solving.result",
    "Scenario": ".model.scenario",
    "SecrecyProblem": ".solving.problems",
    "SolverError": "._checks",
    "States": ".circuits.parts",
    "Status": ".methods.run",
    "Varactor": ".circuits.parts",
    "compare": ".solving.compare",
    "differentiable_rates": ".model.scoring",
    "evaluate": ".model.scoring",
    "from_sionna": ".files.channels.sionna",
    "lagrangian_subproblem": ".solving.problems",
    "load_channels": ".files.channels.reader",
    "load_coupling": ".files.circuits.export",
    "load_results": ".files.results.reader",
    "load_sweep": ".studies.sweep",
    "maximize": ".solving.maximize",
    "plot_convergence": ".solving.showing",
    "reproduce": ".paper.reproduce",
    "save_circuit": ".files.circuits.export",
    "save_results": ".files.results.writer",
    "simulate": ".model.scoring",
    "solve": ".solving.solve",
    "sweep": ".studies.sweep",
    "warm_up": ".solving.warm_up",
    "watts": ".model.units",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("manifolds", "optimizers"):
        return importlib.import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name], __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__", "manifolds", "optimizers"]
