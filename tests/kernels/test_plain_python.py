"""A seed fixes a result to the last bit, whether its kernels were compiled or not."""

import autograd.numpy as anp
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from support import UNIT, random_links, systems

import pymanopt_bdris as bdris
from pymanopt_bdris import Dipoles, Hardware, States, Varactor
from pymanopt_bdris.kernels import compiler
from pymanopt_bdris.kernels.compiler import as_plain_python
from pymanopt_bdris.methods.general.fused import request as request

ONCE = {"starts": 1, "max_rounds": 2}
# Sizes of the links, their receivers, and arguments of `solve`.
KINDS = {
    "one stream": ({"M": 90}, {}, {"streams": 1, "groups": 2}),
    "diagonal": ({"M": 45}, {}, {"groups": 45, "power": 0.01} | ONCE),
    "an idle stream": ({}, {}, {"power": 1e-3}),
    "reduced": ({"M": 101, "Nt": 3}, {}, {"power": 0.01}),
    "strong Eve": ({"Ne": 4}, {}, {"power": 1e6, "groups": 2} | ONCE),
    "auto streams": ({"M": 2, "Ne": 0}, {}, {"streams": "auto"}),
    "estimates": ({"M": 3}, {}, {"csi_error": 0.01, "power_cap": True, "streams": 1} | ONCE),
    "drawn Eves": ({"M": 2}, {}, {"csi_error": 0.05, "eve_draws": 3, "streams": 1} | ONCE),
    "least power": ({"M": 2}, {}, {"target_rate": 1, "streams": 1} | ONCE),
    "limits": (
        {"Nb": 2, "M": 2},
        {"bobs": 2, "H_ap": np.ones((1, 4))},
        {"at_least": {"rates_bob": 0.5}, "at_most": {"received": 0.1}, "surface": np.eye(2)} | ONCE,
    ),
    "limits in one kernel": (
        {"Nt": 2, "Nb": 2, "Ne": 1, "M": 2},
        {"bobs": 2},
        {"minimize": "power", "at_least": {"rates_bob": 0.5}} | ONCE,
    ),
    "amplifiers": (
        {"Nt": 2, "Nb": 1, "Ne": 1, "M": 2},
        {},
        {"amplifiers": bdris.Amplifiers(0.1, 1, 4, elements=1), "groups": 2} | ONCE,
    ),
    "amplifiers outside the one kernel": (
        {"Nt": 1, "Nb": 1, "Ne": 0, "M": 2},
        {},
        {"amplifiers": bdris.Amplifiers(0.1, 1), "csi_error": 0.01} | ONCE,
    ),
    "kept surface": ({}, {}, {"surface": np.eye(6)}),
    "start": ({}, {}, {"start": (np.eye(4, 2), np.eye(6))}),
    "sum": ({"Nb": 4, "M": 2}, {"bobs": 2}, {"weights": [1, 2], "starts": 2, "streams": 1}),
    "kinks": (
        {"Nb": 2, "M": 2},
        {"bobs": 2, "eves": 2},
        {"objective": "min", "artificial_noise": 1, "eve_cancels": True} | ONCE,
    ),
    "pairs": ({"Nb": 2, "Ne": 1, "M": 2}, {"bobs": 2, "alices": 2}, ONCE),
    "rate splitting": ({"Nt": 2, "Nb": 2, "Ne": 0, "M": 2}, {"bobs": 2}, {"access": "rsma"} | ONCE),
    "a cascade": (
        {"Nt": 2, "Nb": 1, "Ne": 1, "M": 3},
        {"surfaces": [2, 1], "H_ii": {(0, 1): [[1.0, 0.5j]]}},
        {"reciprocal": False} | ONCE,
    ),
    "a ball": (
        {"Nb": 2, "Ne": 0, "M": 2},
        {"bobs": 2},
        {"csi_error": {"H_ib": bdris.Bounded(0.01)}} | ONCE,
    ),
    "crowd": ({"Nb": 9, "Ne": 1, "M": 2}, {"bobs": 9}, {"power": 100, "starts": 2}),
    "states": ({"M": 2}, {}, {"hardware": Hardware("band:0", States(bits=1))} | ONCE),
    "varactors": ({"M": 2}, {}, {"hardware": Hardware("tree", Varactor(), Dipoles())} | ONCE),
    "ideal parts": ({"M": 9}, {}, {"hardware": Hardware("tree"), "streams": 1}),
}


def assert_same_bits(run):
    compiled = run()
    with as_plain_python():
        plain = run()
    for one, other in zip(compiled, plain, strict=True):
        np.testing.assert_array_equal(one, other)


def solved(channels, **options):
    result = bdris.solve(channels, **options)
    steps = [values for name, values in result.history.items() if name != "seconds"]
    return result.W, result.V, result.Theta, result.secrecy_rate, *steps


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_problem(kind, capsys, monkeypatch):
    def recorded(kernel, *arguments):
        is_outermost, depth[0] = not depth[0], depth[0] + 1
        if is_outermost and (kernel, type(arguments[0])) not in seen:
            seen.add((kernel, type(arguments[0])))
            signatures.append((kernel, tuple(map(numba.typeof, arguments))))
        try:
            return call(kernel, *arguments)
        finally:
            depth[0] -= 1

    def run():
        seen.clear()
        return solved(channels, **UNIT | options)

    call, depth, seen, signatures = compiler.Kernel.__call__, [0], set(), []
    monkeypatch.setattr(compiler.Kernel, "__call__", recorded)
    monkeypatch.setattr(compiler, "_BACKLOG", compiler._Backlog())
    sizes, receivers, options = KINDS[kind]
    channels = bdris.Channels(**random_links(0, **sizes), **receivers)
    assert_same_bits(run)
    # `warm_up` left nothing to compile, and a solve can change over to compiled kernels midway.
    assert not compiler._BACKLOG._is_requested
    assert not capsys.readouterr().err and all(x in k.compiled.signatures for k, x in signatures)


@pytest.mark.parametrize("bobs", [1, 2])
def test_a_band(bobs):
    band = bdris.Band([bdris.Channels(**random_links(n, 2, 2, 1, 2), bobs=bobs) for n in (0, 1)])
    assert_same_bits(lambda: solved(band, **UNIT, starts=1, tolerance=1e-3))


@settings(max_examples=12)
@given(systems())
def test_real_missing_and_low_rank_links(system):
    assert_same_bits(lambda: solved(system[0], **system[1], **ONCE))


def test_certificates_and_objectives_of_ones_own(small):
    def run():
        own = bdris.maximize(
            lambda bob, eve: anp.log1p(anp.sum(anp.real(bob * anp.conj(bob)))),
            channels=small, streams=2, power=1e7, starts=1, max_rounds=1,
        )  # fmt: skip
        return own.W, own.history, bdris.solve(small, streams=1).certify().mu

    assert_same_bits(run)


@pytest.mark.parametrize("kind", ["limits in one kernel", "amplifiers"])
def test_these_kinds_reach_the_fused_kernel(kind, monkeypatch):
    calls, fused = [], request.request_cost
    monkeypatch.setattr(fused, "plain", lambda *x: calls.append(x) or fused.py_func(*x))
    sizes, receivers, options = KINDS[kind]
    with as_plain_python():
        bdris.solve(bdris.Channels(**random_links(0, **sizes), **receivers), **UNIT | options)
    assert {bool(parts.surface.blocks.active) for parts, _ in calls} == {kind == "amplifiers"}
