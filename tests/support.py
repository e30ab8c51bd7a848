"""Test data, and formulas written independently of the package's."""

from pathlib import Path

import numpy as np
import pytest
import skrf
from hypothesis import strategies as st
from scipy.linalg import block_diag, eigvalsh

import pymanopt_bdris as bdris
from pymanopt_bdris.model.conditions import Conditions
from pymanopt_bdris.model.trial import build_problem

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
LINKS = ("H_ab", "H_ae", "H_ai", "H_ib", "H_ie")
CASES = {p.stem: p for p in [*sorted(DATA.glob("cases/*.npz")), ROOT / "examples/ray-traced.npz"]}
UNIT = {"power": 1.0, "noise_bob": 1.0, "noise_eve": 1.0}

seeds = st.integers(0, 2**32)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def random_links(seed, Nt=4, Nb=3, Ne=2, M=6):
    rng = np.random.default_rng(seed)
    shapes = [(Nb, Nt), (Ne, Nt), (M, Nt), (Nb, M), (Ne, M)]
    return {name: gaussian(rng, *shape) for name, shape in zip(LINKS, shapes, strict=True)}


def random_surface(rng, elements, groups):
    factors = np.linalg.qr(gaussian(rng, groups, elements // groups, elements // groups))[0]
    return block_diag(*(Q @ Q.T for Q in factors))


@st.composite
def systems(draw):
    """Small channels of any shape, some of low rank, real or with a link missing, and settings."""
    Nt, Nb, Ne, size, groups = (draw(st.integers(1, most)) for most in (4, 3, 3, 5, 3))
    links = random_links(draw(seeds), Nt, Nb, Ne, size * groups)
    for name, link in links.items():
        rank_one = np.outer(link[:, 0], link[0])
        links[name] = [link, link, link, link.real, rank_one, 0 * link][draw(st.integers(0, 5))]
    power = 10.0 ** draw(st.integers(-3, 4))
    settings = {"power": power, "groups": groups, "streams": draw(st.integers(1, min(Nt, Nb)))}
    return bdris.Channels(**links), UNIT | settings


def whitened(channels, **conditions):
    return build_problem(channels, Conditions.checked(**conditions))


def exponential_errors(channels, share=0.05):
    """Kronecker errors on every link, with this share of its power."""

    def error(H):
        rows, columns = (abs(np.subtract.outer(range(n), range(n))) for n in H.shape[-2:])
        return bdris.Kronecker(share * np.mean(abs(H) ** 2) * 0.6**rows, 0.8**columns)

    return {name: error(H) for name in LINKS if (H := getattr(channels, name)).size}


def load_case(name):
    with np.load(CASES[name]) as data:
        keys = ("power", "noise_bob", "noise_eve", "groups", "streams")
        channels = bdris.Channels(**{link: data[link] for link in LINKS})
        return channels, {key: data[key].item() for key in keys}, data["best_known_rate"].item()


def cascaded(channels, Theta):
    """What takes the place of Theta where waves pass between the surfaces."""
    if channels.H_ii is None:
        return Theta
    return np.linalg.inv(np.eye(len(Theta)) - Theta @ np.array(channels.H_ii)) @ Theta


def link_rates(channels, W, Theta, noise_bob, noise_eve):
    def rate(direct, reflected, noise):
        Y = (direct + reflected @ Theta @ channels.H_ai) @ W
        return np.log2(1 + np.linalg.svd(Y, compute_uv=False) ** 2 / noise).sum()

    return rate(channels.H_ab, channels.H_ib, noise_bob), rate(
        channels.H_ae, channels.H_ie, noise_eve
    )


def assert_on_constraints(W, Theta, power, groups):
    size = len(Theta) // groups
    assert abs(np.linalg.norm(W) ** 2 / power - 1) < 1e-10
    assert abs(Theta - Theta.T).max() < 1e-10
    assert abs(Theta @ Theta.conj().T - np.eye(len(Theta))).max() < 1e-10
    assert not (Theta * (1 - np.kron(np.eye(groups), np.ones((size, size))))).any()


def assert_sound(result):
    """The design is feasible, and the reported rates are its own."""
    s = result.settings
    assert_on_constraints(result.W, result.Theta, s.power, s.groups)
    bob, eve = link_rates(result.channels, result.W, result.Theta, s.noise_bob, s.noise_eve)
    reported = result.secrecy_rate, result.rate_bob, result.rate_eve
    np.testing.assert_allclose(reported, (max(0, bob - eve), bob, eve), atol=1e-8, rtol=0)


def margins(*design):
    bobs, eves = message_rates(*design)
    return np.maximum(bobs - eves, 0)


def message_rates(
    channels, W, V, Theta, noise_bob, noise_eve, cancels=False, hiss=None, messages=None
):
    """From the covariance of signal and interference, where the package uses differences.

    `hiss` is the covariance of the noise that leaves the surface.
    """
    c, count = channels, len(channels.antennas_by_bob)
    messages = messages or [bdris.Message(0, k, (), W.shape[1] // count) for k in range(count)]
    parts = np.hsplit(W, np.cumsum([each.streams for each in messages])[:-1])

    def removed(m):
        return {*messages[m].after}.union(*map(removed, messages[m].after))

    def receivers(direct, reflected, antennas):
        edges, H = np.cumsum(antennas)[:-1], direct + reflected @ Theta @ c.H_ai
        return list(zip(np.split(H, edges), np.split(reflected, edges), antennas, strict=False))

    def rate(receiver, noise, m, gone):
        H, F, size = receiver
        others = H @ np.hstack([V, *(x for n, x in enumerate(parts) if n != m and n not in gone)])
        rest = noise * np.eye(size) + others @ others.conj().T
        rest = rest + (0 if hiss is None else F @ hiss @ F.conj().T)
        return np.log2(1 + eigvalsh((Y := H @ parts[m]) @ Y.conj().T, rest)).sum()

    bobs, noises = receivers(c.H_ab, c.H_ib, c.antennas_by_bob), np.resize(noise_bob, count)
    eves, every, found = receivers(c.H_ae, c.H_ie, c.antennas_by_eve), range(len(parts)), []
    for m in every:
        decoders = {k for n in every if n == m or m in removed(n) for k in messages[n].to}
        leaks = (rate(each, noise_eve, m, every if cancels else ()) for each in eves)
        own = min(rate(bobs[k], noises[k], m, removed(m)) for k in decoders)
        found.append((own, max(leaks, default=0.0)))
    return np.transpose(found)


def assert_sound_network(result):
    s = result.settings
    if not result.circuit:
        assert_on_constraints(np.hstack([result.W, result.V]), result.Theta, s.power, s.groups)
    noises = s.noise_bob, s.noise_eve
    expected = margins(result.channels, result.W, result.V, result.Theta, *noises, s.eve_cancels)
    combine = {"sum": np.sum, "min": np.min}[s.objective]
    assert result.secrecy_rates == pytest.approx(expected, abs=1e-7)
    assert result.secrecy_rate == pytest.approx(combine(expected * (s.weights or 1)), abs=1e-7)
    assert result.secrecy_rate <= result.upper_bound + 1e-9


def assert_same(loaded, draws):
    assert len(loaded) == len(draws)
    for channels, links in zip(loaded, draws, strict=True):
        for name in LINKS:
            np.testing.assert_array_equal(getattr(channels, name), links[name], strict=False)


def stacked(draws, axis):
    return {name: np.stack([draw[name] for draw in draws], axis) for name in LINKS}


def cell(items):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def by_scikit_rf(ports, admittances, elements):
    axis = skrf.Frequency.from_f([1e9], unit="Hz")
    Circuit = skrf.circuit.Circuit
    nodes = [[(Circuit.Port(axis, f"port {n}", z0=50), 0)] for n in range(elements)]
    for number, ((i, j), y) in enumerate(zip(ports, admittances, strict=True)):
        part = Circuit.SeriesImpedance(axis, 1 / y, f"part {number}", z0=50)
        nodes[i].append((part, 0))
        if i == j:
            nodes.append([(part, 1), (Circuit.Ground(axis, f"ground {number}", z0=50), 0)])
        else:
            nodes[j].append((part, 1))
    return Circuit(nodes).network.s[0]


def amplified(result):
    """Which rows of Theta have an amplifier."""
    given, elements = result.settings.amplifiers, result.channels.elements
    active = (given.elements or elements) if given else 0
    return np.tile(np.arange(elements) < active, result.channels.sectors or 1)


def assert_of_its_kind(result):
    """An active design keeps to its groups, its budget and its gain."""
    Theta, s, on, c = result.Theta, result.settings, amplified(result), result.channels
    group = np.tile(np.arange(c.elements) // (c.elements // s.groups), c.sectors or 1)
    assert not Theta[group[:, None] != group].any()
    assert not s.reciprocal or abs(Theta - Theta.T).max() <= 1e-12 * abs(Theta).max()
    passive = Theta[~on][:, ~on]
    np.testing.assert_allclose(passive @ passive.conj().T, np.eye(len(passive)), atol=1e-11)
    gain = np.linalg.norm(Theta[on][:, on], 2) ** 2
    np.testing.assert_allclose(result.gain, gain, 1e-9)
    assert gain <= (s.amplifiers.max_gain or np.inf) * (1 + 1e-12)
    found = quantities(result)
    if s.amplifiers.power:
        assert found["surface_power"] <= s.amplifiers.power
    else:
        assert found["total_power"] <= s.power * (1 + 1e-12)


def quantities(result):
    """Every built-in quantity of a result on exact channels, from its W, V and Theta alone."""
    is_set, s, found = not isinstance(result.channels, bdris.Channels), result.settings, []
    each = zip(result.channels, result.W, result.V, strict=True) if is_set else ()
    active = amplified(result)
    for c, W, V in each or [(result.channels, result.W, result.V)]:
        Theta, sent = cascaded(c, result.Theta), np.hstack([W, V])
        if c.sectors:  # Each row hears its own sector's block.
            columns = np.repeat(c.alice_sectors or 0, c.antennas_by_alice if c.alice_sectors else 1)
            links = {"H_ai": np.vstack([c.H_ai * (columns == n) for n in range(c.sectors)])}
            for kind in ("bob", "eve", "probe")[: 2 + bool(c.probes)]:
                rows = np.repeat(getattr(c, f"{kind}_sectors"), getattr(c, f"antennas_by_{kind}"))
                H = getattr(c, name := f"H_i{kind[0]}")
                links[name] = np.hstack([H * (rows == n)[:, None] for n in range(c.sectors)])
            receivers = {name: getattr(c, name) for name in ("bobs", "eves", "probes", "alices")}
            c = bdris.Channels(c.H_ab, c.H_ae, H_ap=c.H_ap, **links, **receivers)
        noise = Theta[:, active] * (s.amplifiers.noise**0.5 if s.amplifiers else 0)
        given = s.noise_bob, s.noise_eve, s.eve_cancels, noise @ noise.conj().T
        bob, eve = message_rates(c, W, V, Theta, *given, result.messages)
        one = {"rates_bob": bob, "rates_eve": eve, "secrecy_rates": np.maximum(bob - eve, 0)}
        one |= {"antenna_powers": (abs(sent) ** 2).sum(axis=1), "power": (abs(sent) ** 2).sum()}
        firsts = np.cumsum([0, *c.antennas_by_alice[:-1]])
        one["alice_powers"] = np.add.reduceat(one["antenna_powers"], firsts)
        if c.probes:
            heard = abs(np.hstack([(c.H_ap + c.H_ip @ Theta @ c.H_ai) @ sent, c.H_ip @ noise])) ** 2
            one["received"] = [
                x.sum() for x in np.split(heard, np.cumsum(c.antennas_by_probe)[:-1])
            ]
        if s.amplifiers:
            leaving = np.hstack([(Theta @ c.H_ai @ sent)[active], noise[active]])
            one["surface_power"] = (abs(leaving) ** 2).sum()
            one["total_power"] = one["power"] + one["surface_power"]
        found.append(one)
    means = {name: np.mean([one[name] for one in found], axis=0) for name in found[0]}
    if s.access == "rsma":  # The shares are the solver's to choose, within the common rate.
        common = means["common_rates"] = result.quantities["common_rates"]
        assert (common >= 0).all() and common.sum() <= means["secrecy_rates"][-1] + 1e-9
        shares = result._scored().rates._shares * np.ones(1)
        np.testing.assert_allclose(shares * means["secrecy_rates"][-1], common, 1e-6, 1e-9)
        for name in ("secrecy_rates", "rates_bob", "rates_eve"):
            means[name] = means[name][:-1] + shares * means[name][-1]
    if s.static_power:
        spent = s.static_power + means.get("total_power", means["power"]) / s.power_efficiency
        means["efficiency"] = means["secrecy_rates"].sum() / spent
    return means


def assert_within_limits(result):
    """The reported quantities are the design's own, and they meet the limits with no tolerance."""
    found, s = quantities(result), result.settings
    for name, value in found.items():
        if name != "alice_powers" or len(value) > 1:
            said = result.quantities[name]
            np.testing.assert_allclose(said, value, 1e-6, 1e-9 * ("rate" in name))
    caps = {"alice_powers": np.multiply(s.power, 1 + 1e-12)}
    for sign, limits in ((1, s.at_least), (-1, s.at_most), (-1, caps)):
        for name, bounds in (limits or {}).items():
            if name in found:
                assert not (sign * (found[name] - np.array(bounds, float)) < 0).any(), name
