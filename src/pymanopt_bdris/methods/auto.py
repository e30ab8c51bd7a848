"""`method="auto"`: the solver that suits a problem, refined for correlated errors."""

from dataclasses import dataclass

from .._checks import fraction
from ..bounds.singular_values import upper_bound, water_filling
from ..model.rates import Rates
from ..model.surface import dense_blocks
from ..model.wiretap import Wiretap
from ..model.wiretaps import Wiretaps
from .method import Method, Solver
from .run import Run
from .watch import Callback, Watch

# Up to this many Bobs the compact solver is as fast, except on sums without an Eve.
FEW_USERS = 4
# So it is up to this many columns, unless the Bobs hear each other with more than this power gain.
_FEW_COLUMNS, _STIFF = 8, 100.0
# More groups than this average their luck out, so that a crowd needs few starts.
_MANY_GROUPS = 64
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

    def check(self, wiretap: Wiretap) -> None:
        if wiretap.correlated:
            dense_blocks(wiretap.block_shape)

    def watch(self, callback: Callback | None = None) -> Watch:
        return Watch(self.max_time, callback, for_each_run=False)

    def solver(self, wiretap: Wiretap) -> Solver:
        if wiretap.correlated:
            from .correlated import CorrelatedSolver  # Loads Pymanopt.

            white = self.solver(wiretap.uncorrelated())
            return CorrelatedSolver(wiretap, white, self.tolerance, 100 * self.max_rounds)
        if isinstance(wiretap, Wiretaps):
            from .nested.band import BandSolver

            return BandSolver(wiretap, self.tolerance, self.max_rounds)
        if is_crowd(wiretap):
            from .nested.crowd import CrowdSolver

            return CrowdSolver(wiretap, self.tolerance, self.max_rounds)
        from .fast.solver import CompactSolver  # Loads the compiler.

        return CompactSolver(wiretap, self.tolerance, self.max_rounds)


def is_crowd(wiretap: Wiretap) -> bool:
    """Whether to keep W inside. That costs the cube of a block's order, once it is reduced."""
    if (network := wiretap.network).bobs == 1:
        return False
    is_sum, is_stiff = network.objective == "sum", wiretap.interference_gain > _STIFF
    if is_sum and wiretap.bob_rows == len(wiretap.D) == network.bobs:  # The plain sum rate.
        most = 2 if wiretap.block_shape[-1] > 2 else FEW_USERS
    elif is_sum and is_stiff:
        most = FEW_USERS if network.eves else 2
    elif (is_stiff and not network.eves) or wiretap.columns > _FEW_COLUMNS:
        most = FEW_USERS
    else:
        most = _FEW_COLUMNS
    if network.bobs <= (most if wiretap.columns <= 2 * _FEW_COLUMNS else 1):
        return False
    antennas = wiretap.A.shape[1]
    rows = wiretap.bob_rows * min(1, antennas / network.bobs)
    order = min(wiretap.block_shape[-1], antennas + rows) if wiretap.F.any() else 0
    return order <= 6 * wiretap.columns**2


def advised_starts(wiretap: Wiretap, run: Run, first: Rates) -> int:
    """More than one start only on the kinds of problem where a single one was seen to miss."""
    network, size = wiretap.network, wiretap.block_shape[-1]
    if is_crowd(wiretap):
        return _for_a_crowd(wiretap)
    if network.bobs > 1 and network.objective == "sum":
        return (3 + min(network.bobs, 8)) * (3 if network.eves else 1)
    if wiretap.eve_errors is not None:  # Averaging smooths the objective, and each start is dear.
        return 2
    if wiretap.extensions or first.rate_eve > first.rate_bob / 5:
        return 5
    if size <= 2 and wiretap.F.any() and _is_far_from_ideal(wiretap, run, first):
        return 5
    cannot_null = wiretap.A.shape[1] < len(wiretap.D) - wiretap.bob_rows + wiretap.streams
    cannot_null = cannot_null and wiretap.eve_gain > FAINT
    return 3 if cannot_null or (wiretap.streams > 2 and size < 2 * wiretap.streams) else 1


def _for_a_crowd(wiretap: Wiretap) -> int:
    """Starts differ in who is served and in small groups, and by less as the streams grow."""
    network, antennas = wiretap.network, wiretap.A.shape[1]
    streams = min(network.bobs * wiretap.streams, antennas)
    is_choice = network.bobs * wiretap.streams > antennas
    is_choice &= network.objective == "sum" or network.eves > 0
    is_rugged = bool(wiretap.F.any()) and 2 * wiretap.block_shape[-1] < streams + 2
    is_rugged |= wiretap.bob_rows > network.bobs * wiretap.streams  # Each Bob has modes to choose.
    starts = max(1, 8 * (is_choice or is_rugged), 4 * bool(network.eves))
    if wiretap.groups > _MANY_GROUPS and not is_choice:
        starts = min(starts, 2 + 2 * bool(network.eves))
    starts += 8 * (network.objective == "sum" and network.eves > 0)
    fewer = (8 / max(streams, 8)) ** (1 if is_choice or wiretap.streams > 1 else 2)
    return max(int(starts * fewer), 1 + bool(network.eves))


def _is_far_from_ideal(wiretap: Wiretap, run: Run, first: Rates) -> bool:
    """Whether it is over 3% below the bound, which costs as much as a start and is often spared.

    The promise of the modes is below the bound, and close to it if they stand out so clearly that
    a stream was left out.
    """
    enough, promise = first.secrecy_rate / 0.97, water_filling(run.gains)
    if run.gains and (promise > enough or not run.design.W[:, -1].any()):
        return promise > enough
    return upper_bound(wiretap) > enough
