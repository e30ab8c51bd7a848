"""Any objective: of the beamformer and the surface, or of the received signals."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import autograd.numpy as anp
import numpy as np
from autograd import value_and_grad

from .._checks import InputError, checked_seed, checked_starts, fraction, whole_number
from .._linalg import Array, complex_normal, norm
from .._threads import single_blas_thread
from ..methods.run import Design, Run
from ..methods.watch import Watch
from ..model.channels import LINKS, Channels, checked_channels
from ..model.conditions import Conditions
from ..model.problem import whiten
from ..model.surface import Surface, check_dense, dense_blocks
from ..model.units import watts
from ..optimizers.start import explained
from .inputs import GivenDesign, starting_design, unpacked
from .result import Optimum

Objective = Callable[[Array, Array], float]
# From a start, or else from the nth random one, to a run whose history has "value".
_Runner = Callable[[Design | None, int], Run]


def maximize(
    objective: Objective,
    *,
    streams: int,
    transmit_antennas: int | None = None,
    elements: int | None = None,
    channels: Channels | None = None,
    groups: int | None = None,
    group_size: int | None = None,
    power: float | str = 1.0,
    start: GivenDesign | None = None,
    starts: int | None = None,
    seed: int = 0,
    tolerance: float = 1e-5,
    max_rounds: int = 2000,
) -> Optimum:
    """Maximise a real function, written with `autograd.numpy`, over W and Theta.

    W has `streams` columns and squared norm `power`. Theta has `groups` symmetric unitary blocks,
    or blocks of `group_size` elements; by default it is one block.

    Given `transmit_antennas` and `elements`, this maximises `objective(W, Theta)` with the general
    solver.

    Given `channels` instead, it maximises `objective(Y_bob, Y_eve)`, where Y_r = (H_ar + H_ir Theta
    H_ai) W. That uses the compact form, which is far faster and linear in M.

    A run has converged when it predicts a gain below `tolerance` squared, relative to the
    objective's scale.

    Args:
        start: an earlier result, or (W, Theta), to go on from.
        starts: how many random starts to make: by default 3, or none beside a `start`.
        max_rounds: the most steps of one run.
    """
    if (channels is None) == (transmit_antennas is None and elements is None):
        raise InputError(
            "Give transmit_antennas and elements for an objective of (W, Theta), or else channels "
            "for an objective of the received signals (Y_bob, Y_eve)."
        )
    sizes = _blank(transmit_antennas, elements) if channels is None else checked_channels(channels)
    if sizes.sectors:
        raise InputError(
            "maximize does not take channels with sectors. examples/hybrid_on_stiefel.py shows how "
            "to design such a surface for an objective of your own."
        )
    groups = Conditions.checked(groups=groups, group_size=group_size).sized(sizes.elements).groups
    count = (3 * (start is None)) if starts is None else checked_starts(starts)
    limits = fraction("tolerance", tolerance), whole_number("max_rounds", max_rounds)
    watt, rng = watts(power), np.random.default_rng(checked_seed(seed))
    shape = sizes.transmit_antennas, whole_number("streams", streams)
    designs: list[Design | None] = [None] * count
    if start is not None:
        W, V, Theta = unpacked(start)
        sent = W if V is None else np.column_stack([W, V])
        single = _blank(shape[0], sizes.elements)
        designs.append(starting_design((sent, Theta), single, groups, streams, 0))

    with single_blas_thread():
        prepare = _on_blocks if channels is None else _on_signals
        runner = prepare(objective, sizes, streams, groups, watt, rng, *limits)
        runs = [runner(design, number) for number, design in enumerate(designs)]
    best = max(runs, key=lambda run: run.history["value"][-1])
    (W, surface, _), status, values = best.design, best.status, best.history["value"]
    return Optimum(
        watt**0.5 * W[0],
        surface,
        V=W[0, :, :0],
        status=status,
        value=float(values[-1]),
        history=values,
    )


def _blank(antennas: int | None, elements: int | None) -> Channels:
    """Channels that only carry sizes."""
    shape = whole_number("elements", elements), whole_number("transmit_antennas", antennas)
    return Channels(None, None, np.zeros(shape), np.zeros((1, shape[0])), None)


def _on_blocks(
    objective: Objective,
    sizes: Channels,
    streams: int,
    groups: int,
    power: float,
    rng: np.random.Generator,
    tolerance: float,
    max_steps: int,
) -> _Runner:
    from ..methods.general.own_objective import OwnObjectiveSolver  # Loads the compiler.

    elements, size = sizes.elements, sizes.elements // groups
    check_dense(elements)
    dense_blocks((groups, size, size))

    def value(W: Array, blocks: Array) -> float:
        spread = anp.reshape(blocks, (groups, size, 1, size)) * np.eye(groups)[:, None, :, None]
        return objective(power**0.5 * W[0], anp.reshape(spread, (elements, elements)))

    def run(design: Design | None, number: int) -> Run:
        W = complex_normal((1, sizes.transmit_antennas, streams), rng)
        drawn = Design(W / norm(W), Surface.from_blocks(complex_normal((groups, size, size), rng)))
        _check_value(value(drawn.W, drawn.surface.core))
        with _differentiating():
            solver = OwnObjectiveSolver(value, drawn)
        _check_slope(solver.slope)
        return solver.resume(design or drawn, tolerance, max_steps)

    return run


def _on_signals(
    objective: Objective,
    channels: Channels,
    streams: int,
    groups: int,
    power: float,
    rng: np.random.Generator,
    tolerance: float,
    max_steps: int,
) -> _Runner:
    from ..methods.fast.descent import STEPS
    from ..methods.fast.own_goal import OwnGoalSolver  # Loads the compiler.

    # With unit noise, whitening leaves the signals as they are.
    whole = Channels(*(getattr(channels, name) for name in LINKS))
    problem = whiten(whole, Conditions.checked(power=power, noise=1.0, groups=groups))
    problem, bob = replace(problem, streams=streams), channels.bob_antennas
    differentiated = value_and_grad(lambda Y: objective(Y[:bob], Y[bob:]))

    W = complex_normal((channels.transmit_antennas, streams), rng)
    Y = (problem.D + problem.F @ problem.A)[0] @ W / norm(W)
    Y = Y + complex_normal(Y.shape, rng) * 1e-3 * norm(Y)
    _check_value(objective(Y[:bob], Y[bob:]))
    with _differentiating():
        # How much the objective changes with its signals, which makes the tolerance relative.
        scale = norm(differentiated(Y)[1]) * norm(Y) or 1.0
    _check_slope(scale)

    def cost(Y: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):  # A step to where it is not finite is refused.
            value, gradient = differentiated(Y)
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return -value / scale if finite else np.inf, -gradient.conj() / scale

    def run(design: Design | None, number: int) -> Run:
        solver = OwnGoalSolver(problem, cost, tolerance**2, max_steps // STEPS + 2)
        ended = solver.resume(design, Watch()) if design else solver.start(rng, number, Watch())
        values = -scale * np.concatenate(solver.costs)
        _check_value(values[-1])
        return ended._replace(history={"value": values})

    return run


def _check_value(value: object) -> None:
    array = np.asarray(value)
    if array.shape or array.dtype.kind not in "fiu" or not np.isfinite(array):
        raise InputError(
            f"The objective must return one finite real number, not {value!r}. "
            "If it is real only up to rounding, take autograd.numpy.real of it."
        )


def _check_slope(slope: float) -> None:
    if not np.isfinite(slope):
        raise InputError(
            "The objective's gradient is not finite at a random design. Autograd gives NaN "
            "for norm(X) and sqrt(x) at zero; write sum(real(X * conj(X))) for |X|^2."
        )


@contextmanager
def _differentiating() -> Iterator[None]:
    try:
        with explained():
            yield
    except InputError:
        raise
    except (TypeError, AttributeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"Autograd cannot differentiate the objective ({error}). Write it with "
            "autograd.numpy, and do not assign into arrays."
        ) from error
