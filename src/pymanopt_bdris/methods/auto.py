"""`method="auto"`: the compact solver where that suits the problem, and else the general one."""

from dataclasses import dataclass

from .._checks import fraction
from ..bounds.singular_values import upper_bound, water_filling
from ..model.estimation import has_kronecker
from ..model.problem import Problem
from ..model.rates import Rates
from ..model.surface import dense_blocks
from .method import Method, Solver
from .run import Run
from .watch import Callback, Watch

# Up to this many Bobs the compact solver is as fast, except on sums without an Eve.
FEW_USERS = 4
# So it is up to this many columns, unless the Bobs hear each other with more than this power gain.
_FEW_COLUMNS, _STIFF = 8, 100.0
# More groups than this average their luck out, so that a crowd needs few starts.
_MANY_GROUPS = 64
# Below this many nats, the least of several rates is too stiff for the compact solver.
_TINY = 1e-3
# An Eve with a lower rate than this is far from saturation, where the plateaus are.
FAINT = 0.1


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """The default solver. It stops when it predicts a gain below `tolerance` nats.

    Its `max_time` is for all its starts together.
    """

    tolerance: float = 1e-8
    max_rounds: int = 60

    restarts = True

    def __post_init__(self) -> None:
        super().__post_init__()
        fraction("tolerance", self.tolerance)

    def check(self, problem: Problem) -> None:
        if has_kronecker(problem.errors) and not problem.fixed:
            dense_blocks(problem.block_shape)
        if problem.amplifiers and not problem.fixed:
            problem.amplifiers._check_groups(problem.channels.elements, problem.groups)

    def watch(self, callback: Callback | None = None) -> Watch:
        return Watch(self.max_time, callback, for_each_run=False)

    def solver(self, problem: Problem) -> Solver:
        if problem.question:
            from .general.solvers.limits import LimitSolver

            return LimitSolver(problem, self.tolerance, self.max_rounds)
        if problem.is_general:
            from .general.solvers.sets import SetSolver

            return SetSolver(problem, self.tolerance, self.max_rounds)
        if is_crowd(problem):
            from .general.solvers.crowd import CrowdSolver

            return CrowdSolver(problem, self.tolerance, self.max_rounds)
        from .compact.solver import CompactSolver  # Loads the compiler.

        return CompactSolver(problem, self.tolerance, self.max_rounds)


def is_crowd(problem: Problem) -> bool:
    """Whether the general solver is faster. Its steps cost the cube of a reduced block's order."""
    if (network := problem.network).bobs == 1:
        return False
    is_sum, is_stiff = not network.takes_minimum, problem.interference_gain > _STIFF
    if not (is_sum or network.eves) and network.unit < _TINY:  # The uplink keeps their digits.
        most = 1
    elif is_sum and problem.bob_rows == network.edges[-1] == network.bobs:  # The plain sum rate.
        most = 2 if problem.block_shape[-1] > 2 else FEW_USERS
    elif is_sum and is_stiff:
        most = FEW_USERS if network.eves else 2
    elif (is_stiff and not network.eves) or problem.columns > _FEW_COLUMNS:
        most = FEW_USERS
    else:
        most = _FEW_COLUMNS
    if network.bobs <= (most if problem.columns <= 2 * _FEW_COLUMNS else 1):
        return False
    antennas = problem.antennas
    rows = problem.bob_rows * min(1, antennas / network.bobs)
    order = min(problem.block_shape[-1], antennas + rows) if problem.F.any() else 0
    return order <= 6 * problem.columns**2


def advised_starts(problem: Problem, run: Run, first: Rates) -> int:
    """More than one start only on the kinds of problem where a single one was seen to miss."""
    network, size = problem.network, problem.block_shape[-1]
    if is_crowd(problem):
        return _for_a_crowd(problem)
    if network.bobs > 1 and not network.takes_minimum:
        return (3 + min(network.bobs, 8)) * (3 if network.eves else 1)
    if problem.eve_draws:  # Averaging smooths the objective, and each start is dear.
        return 2
    if problem.extensions or first.rate_eve > first.rate_bob / 5:
        return 5
    if size <= 2 and problem.F.any() and _is_far_from_ideal(problem, run, first):
        return 5
    cannot_null = problem.antennas < network.edges[-1] - problem.bob_rows + problem.streams
    cannot_null = cannot_null and problem.eve_gain > FAINT
    return 3 if cannot_null or (problem.streams > 2 and size < 2 * problem.streams) else 1


def _for_a_crowd(problem: Problem) -> int:
    """Starts differ in who is served and in small groups, and by less as the streams grow."""
    network, antennas = problem.network, problem.antennas
    streams = min(network.bobs * problem.streams, antennas)
    is_choice = network.bobs * problem.streams > antennas
    is_choice &= not network.takes_minimum or network.eves > 0
    is_rugged = bool(problem.F.any()) and 2 * problem.block_shape[-1] < streams + 2
    is_rugged |= problem.bob_rows > network.bobs * problem.streams  # Each Bob has modes to choose.
    starts = max(1, 8 * (is_choice or is_rugged), 4 * bool(network.eves))
    if problem.groups > _MANY_GROUPS and not is_choice:
        starts = min(starts, 2 + 2 * bool(network.eves))
    starts += 8 * (not network.takes_minimum and network.eves > 0)
    fewer = (8 / max(streams, 8)) ** (1 if is_choice or problem.streams > 1 else 2)
    return max(int(starts * fewer), 1 + bool(network.eves))


def _is_far_from_ideal(problem: Problem, run: Run, first: Rates) -> bool:
    """Whether it is over 3% below the bound, which costs as much as a start and is often spared.

    The promise of the modes is below the bound, and close to it if they stand out so clearly that
    a stream was left out.
    """
    enough, promise = first.secrecy_rate / 0.97, water_filling(run.gains)
    if run.gains and (promise > enough or not run.design.W[..., -1].any()):
        return promise > enough
    return upper_bound(problem) > enough
