"""The best design for an ideal surface, whatever its reciprocity and its errors.

Each of those is met by a step of its own after the search for a simpler problem.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._linalg import complex_normal, norms
from ..methods.auto import Auto
from ..methods.method import Method
from ..methods.rewritings.non_reciprocal import NonReciprocal, gains_without_reciprocity
from ..methods.run import Design
from ..methods.watch import Watch
from ..model.estimation import has_kronecker
from ..model.problem import Problem
from ..model.surface import Surface
from .scored import Scored, better
from .single import Search

# A step with correlated errors costs the cube of the ports, and there may be hundreds of steps.
_MOST_PORTS = 256
# Where the errors through the surface move the rates by less than this share, little is gained.
_FELT = 0.1
# Tolerances and soft kinks suit an objective between these many times its problem's unit.
_SMALL, _LARGE = 0.3, 10.0


@dataclass
class IdealSearch:
    """`starts=None` leaves their number to each search. With `any_streams` it finds the best."""

    method: Method
    seed: int
    watch: Watch
    starts: int | None = None
    any_streams: bool = False
    reciprocal: bool = True

    def best(self, problem: Problem, start: Design | None = None) -> Scored:
        """From `start`; and from scratch if there is none, or if `starts` asks for that.

        A non-reciprocal design goes on from the reciprocal one, and so is never below it.
        """
        is_fresh = not start or bool(self.starts)
        is_free = not (self.reciprocal or problem.fixed or problem.amplifiers)
        asymmetric = [start] if start and is_free and not start.surface.is_ideal else []
        found = [self._reciprocal(problem, None)] if is_fresh else []
        found += [self._reciprocal(problem, start)] if start and not asymmetric else []
        can_gain = is_free and gains_without_reciprocity(problem) and not self.watch.is_over
        if asymmetric or can_gain:
            designs: list[Design | None] = [*(each.run.design for each in found), *asymmetric]
            designs += [None] * bool(is_fresh and (self.starts or _has_a_choice(problem)))
            found += [self._non_reciprocal(problem, design) for design in designs]
        if start and (problem.correlated or asymmetric) and len(start.W) == problem.count:
            found.append(found[0].on(problem, start))  # A simpler problem may lead away from it.
        best = better(*found) if found[1:] else found[0]
        if is_fresh or best.is_feasible or self.watch.is_over:
            return best
        return better(self.best(problem), best)  # The limits may be within reach from elsewhere.

    def _non_reciprocal(self, problem: Problem, start: Design | None) -> Scored:
        """A fresh start may send some waves back to Alice, and gain by that. It goes on without."""
        larger = NonReciprocal(white := problem.with_white_errors())
        there = self._in_white_noise(larger.problem, start and larger.apply(start))
        found = there.on(problem, design := larger.invert(there.run.design))
        if start or not there.exceeds(found.on(white)):
            return found
        return better(found, self._non_reciprocal(problem, design))

    def _reciprocal(self, problem: Problem, start: Design | None) -> Scored:
        if not (problem.correlated and isinstance(self.method, Auto)):
            return self._in_white_noise(problem, start)
        rough = self._in_white_noise(problem.with_white_errors(), start)
        found = rough.on(problem)
        if self.watch.is_over or not needs_correlated_errors(problem, rough):
            return found
        if start and len(start.W) == problem.count:
            found = better(found, found.on(problem, start))
        search, design = Search(self.method, problem, self.seed, None, self.watch), found.run.design
        is_nudged = problem.sectors > 1 and not (problem.fixed or problem.amplifiers)
        return better(found, search.resume(_nudged(design, self.seed) if is_nudged else design))

    def _in_white_noise(self, problem: Problem, start: Design | None) -> Scored:
        """Kinks are rounded off in a problem's unit, so a far lower rate is finished in its own."""
        kind = Search
        if problem.amplifiers:
            from .active import ActiveSearch as kind  # Each of these loads the compiler.
        elif problem.question:
            from .limits import LimitSearch as kind
        elif problem.count > 1 or problem.has_doubt:
            from .sets import SetSearch as kind
        search = kind(self.method, problem, self.seed, self.starts, self.watch)
        if start:
            found = search.resume(start)
        else:
            found = search.fewest_best() if self.any_streams else search.best(problem.streams)
        nats, network = found.rates.secrecy_rate * math.log(2), problem.network
        is_small = network.has_kinks and 0 < nats < _SMALL * network.unit
        if not is_small or problem.question or self.watch.is_over:
            return found
        finer = problem.with_network(unit=nats)
        return better(found, self._in_white_noise(finer, found.run.design))


def in_its_unit(problem: Problem) -> Problem:
    """With the size that the objective can reach as its unit, if that is far from a nat."""
    if not (network := problem.network).extensions or problem.question:
        return problem
    amplitudes = sum(norms(x[:, : problem.bob_rows].swapaxes(0, 1)) for x in (problem.D, problem.F))
    gains = np.add.reduceat(amplitudes**2, network.edges[: network.bobs]) / problem.count
    sizes = np.array(network.weights) * np.minimum(gains, 1)
    unit = float(sizes.min() if network.takes_minimum else sizes.max())
    return problem if _SMALL < unit < _LARGE or not unit else problem.with_network(unit=unit)


def needs_correlated_errors(problem: Problem, rough: Scored) -> bool:
    """Whether a design for white noise is worth refining with the exact model, which is slow.

    With i.i.d. errors, the true noise lies between the white one and that of the direct links.
    """
    if not problem.correlated:
        return False
    if has_kronecker(problem.errors) or problem.fixed or problem.amplifiers:
        return True
    if problem.count * problem.elements**2 > _MOST_PORTS**2:
        return False
    most, least = rough.rates, rough.on(problem.with_direct_errors()).rates
    moved = abs(least.rate_bob - most.rate_bob) + abs(least.rate_eve - most.rate_eve)
    return moved > _FELT * most.secrecy_rate


def _nudged(design: Design, seed: int) -> Design:
    """Less energy in a sector may gain, but not to first order while that sector has it all."""
    blocks = design.surface.blocks()
    noise = complex_normal(blocks.shape, np.random.default_rng(seed)) / blocks.shape[-1] ** 0.5
    return Design(design.W, Surface.from_blocks(blocks + 0.05 * noise))


def _has_a_choice(problem: Problem) -> bool:
    """Whether it must be chosen whom to serve, in which the reciprocal design may be no guide."""
    network = problem.network
    return network.bobs > 1 and (network.eves > 0 or problem.columns > problem.antennas)
