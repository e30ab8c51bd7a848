"""Certificates against a semidefinite solver, closed forms, brute force and exact arithmetic."""

import json
import pickle
import re
import runpy
import shutil
import subprocess
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    CASES,
    ROOT,
    UNIT,
    assert_sound,
    gaussian,
    link_rates,
    load_case,
    random_links,
    random_surface,
    seeds,
    systems,
    whitened,
)

import pymanopt_bdris as bdris
from pymanopt_bdris.bounds import covariance, streams
from pymanopt_bdris.bounds.pencil import Pencil

PAGE = (ROOT / "docs/certificates.md").read_text("utf-8")
ROUGH = {"method": "p-prcgd", "max_rounds": 1, "max_inner_iterations": 2}


@cache
def example():
    return runpy.run_path(str(ROOT / "examples/check_certificate.py"))


def by_the_manual(result):
    """Run the manual's own check on a result. Returns the bound that it finds."""
    return example()["checked_bound"](result)


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    channels, options, best = load_case(name)
    single = bdris.solve(channels, **options | {"streams": 1})
    assert 0 <= by_the_manual(single) - single.secrecy_rate < 1e-5
    full = bdris.solve(channels, **options)
    assert best <= full.certify().upper_bound <= full.upper_bound
    assert by_the_manual(full) == pytest.approx(full.certify().upper_bound, abs=1e-3)
    closed = ("paper-fully", "paper-group", "paper-diagonal", "eve-14", "strong-eve-pairs")
    assert full.certify().optimal or name not in closed


def test_a_poor_design_gets_the_same_bound_and_a_better_design():
    channels, options, best = load_case("paper-group")
    rough = bdris.solve(channels, **options, **ROUGH)
    certificate = rough.certify()
    assert certificate.gap > 0.01 and not certificate.optimal
    assert certificate.upper_bound == pytest.approx(best, abs=1e-5)
    assert certificate.improved.certificate.optimal
    assert certificate.improved.W.shape == rough.W.shape
    assert_sound(certificate.improved)


def relaxation(channels, groups):
    """The best one-stream multipliers, from the primal semidefinite program."""
    import cvxpy

    (M, Nt), A = channels.H_ai.shape, channels.H_ai
    B, E = np.hstack([channels.H_ab, channels.H_ib]), np.hstack([channels.H_ae, channels.H_ie])
    Q = cvxpy.Variable((Nt + M, Nt + M), hermitian=True)
    J, picks = np.eye(Nt, Nt + M), np.hsplit(np.eye(Nt + M)[Nt:].T, groups)

    def power(H):
        return cvxpy.real(cvxpy.trace(H @ Q @ H.conj().T))

    equal = [power(a @ J) == power(z.T) for a, z in zip(np.vsplit(A, groups), picks, strict=True)]
    limits = [Q >> 0, power(J) + power(E) == 1, *equal]
    return np.log2(
        cvxpy.Problem(cvxpy.Maximize(power(J) + power(B)), limits).solve("SCS", eps=1e-8)
    )


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_against_a_semidefinite_solver_with_and_without_a_gap():
    gaps = []
    for seed, groups, eve in [(0, 1, 2), (1, 2, 5), *((seed, 8, 3) for seed in range(2, 8))]:
        channels = bdris.Channels(**random_links(seed, Nt=3, Ne=eve, M=8))
        result = bdris.solve(channels, **UNIT, streams=1, groups=groups)
        gaps.append(gap := relaxation(channels, groups) - result.secrecy_rate)
        assert gap - 1e-5 < result.certify().gap < 1.5 * gap + 1e-4
    assert min(gaps) < 1e-5 and max(gaps) > 1e-3


@pytest.mark.parametrize("groups", [1, 3, 12])
def test_one_antenna_at_each_end_against_the_closed_form(groups):
    links = random_links(0, Nt=1, Nb=1, Ne=0, M=12)
    norms = [np.linalg.norm(links[k].reshape(groups, -1), axis=1) for k in ("H_ai", "H_ib")]
    exact = np.log2(1 + (abs(links["H_ab"].item()) + norms[0] @ norms[1]) ** 2)
    certificate = bdris.solve(bdris.Channels(**links), **UNIT, groups=groups).certify()
    assert exact <= certificate.upper_bound < exact + 1e-5


def test_a_kept_surface_against_the_generalised_eigenvalue(tmp_path):
    c, Theta = bdris.Channels(**random_links(1)), 0.5 * np.eye(6)
    bob, eve = (D + F @ Theta @ c.H_ai for D, F in ((c.H_ab, c.H_ib), (c.H_ae, c.H_ie)))
    grams = (np.eye(4) + H.conj().T @ H for H in (bob, eve))
    exact = np.log2(scipy.linalg.eigvalsh(*grams)[-1])
    result = bdris.solve(c, **UNIT, streams=1, groups=2, surface=Theta)
    bdris.save_results(tmp_path / "r.npz", result)
    for each in (result, *bdris.load_results(tmp_path / "r.npz")):
        assert exact <= each.certify().upper_bound < exact + 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_two_phases_against_brute_force(seed):
    c = bdris.Channels(**random_links(seed, Nt=2, Nb=2, Ne=2, M=2))
    phases = np.exp(2j * np.pi * np.mgrid[:120, :120].reshape(2, -1).T / 120)
    bob, eve = (D + F * phases[:, None] @ c.H_ai for D, F in ((c.H_ab, c.H_ib), (c.H_ae, c.H_ie)))
    grams = [np.eye(2) + H.conj().mT @ H for H in (eve, bob)]
    best = np.log2(np.linalg.eigvals(np.linalg.solve(*grams)).real.max())
    assert best <= bdris.solve(c, **UNIT, streams=1, groups=2).certify().upper_bound < best + 2e-3


@given(systems(), seeds)
def test_no_design_beats_its_bound(system, seed):
    (channels, options), rng = system, np.random.default_rng(seed)
    result = bdris.solve(channels, **options, max_rounds=1, tolerance=0.5)
    bound = result.certify().upper_bound
    assert by_the_manual(result) == pytest.approx(bound, abs=1e-3)
    assert bdris.solve(channels, **options, starts=4).secrecy_rate <= bound + 1e-12
    W = gaussian(rng, channels.transmit_antennas, options["streams"])
    Theta = random_surface(rng, channels.elements, options["groups"])
    bob, eve = link_rates(channels, W * options["power"] ** 0.5 / np.linalg.norm(W), Theta, 1, 1)
    assert bob - eve <= bound + 1e-12


@settings(max_examples=15)
@given(seeds, st.integers(0, 20), st.sampled_from([1, 3]))
def test_the_multipliers_hold_in_exact_arithmetic_at_any_snr(seed, decades, groups):
    links = random_links(seed, Nt=2, Nb=1, Ne=2, M=3)
    result = bdris.solve(bdris.Channels(**links), **UNIT | {"power": 10.0**decades}, groups=groups)
    certificate, exact = result.certify(), np.vectorize(Fraction, otypes=[object])
    if certificate.gamma is None:
        assert (decades > 12, certificate.upper_bound) == (True, result.upper_bound)
        return

    def gram(H, weights=1):
        real = exact(np.block([[H.real, -H.imag], [H.imag, H.real]]))
        return real.T * weights @ real

    B, E = (np.hstack([links[f"H_a{r}"], links[f"H_i{r}"]]) for r in "be")
    gamma, mu = (
        Fraction(certificate.gamma),
        exact(np.tile(np.repeat(certificate.mu, 3 // groups), 2)),
    )
    w, z = np.vsplit(np.eye(5), [2])
    S = Fraction(10.0**decades) * (gamma * gram(E) - gram(B)) + (gamma - 1) * gram(w)
    S += gram(z, mu) - gram(links["H_ai"] @ w, mu)
    while len(S):
        assert S[0, 0] > 0
        S = S[1:, 1:] - np.outer(S[1:, 0], S[0, 1:]) / S[0, 0]


@given(seeds, st.booleans())
def test_the_count_of_ratios_is_the_inertia_of_the_dense_matrix(seed, negative):
    problem = whitened(bdris.Channels(**random_links(seed, Nt=12, M=4)), **UNIT, groups=4)
    mu = np.exp(2 * np.random.default_rng(seed).standard_normal(4)) * [1, 1, 1, 1 - 2 * negative]
    U, A = np.hstack([problem.D[0], problem.F[0]]), problem.A[0]
    S = U.conj().T * [-1, -1, -1, 5, 5] @ U
    S += scipy.linalg.block_diag(4 * np.eye(12) - A.conj().T * mu @ A, np.diag(mu))
    ratios = Pencil(problem).spectrum(5.0, mu, 9).ratios
    assert (ratios > 1).sum() == (np.linalg.eigvalsh(S) < 0).sum()


def test_the_gradients_against_finite_differences():
    pencil = Pencil(whitened(bdris.Channels(**random_links(0)), **UNIT, groups=3))
    rng = np.random.default_rng(0)
    G, dG, c, dc = gaussian(rng, 3, 5), gaussian(rng, 3, 5), rng.random(3) + 1, rng.random(3)

    def plane(t):
        return covariance._evaluated(pencil, G + t * dG, c * np.exp(t * dc), 10.0)

    def root(t):
        return streams.BoundSearch(pencil, 1)._root(c * np.exp(t * dc), 3.0, 10.0, 1e-12)

    slopes = np.vdot(plane(0)[2], dG).real + plane(0)[3] @ dc, root(0).gradient @ dc
    for function, slope in zip((plane, root), slopes, strict=True):
        assert (function(1e-5)[0] - function(-1e-5)[0]) / 2e-5 == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(
    ("receivers", "options", "tighter"),
    [
        ({"eves": 2}, {}, True),
        ({}, {"artificial_noise": 1}, True),
        ({}, {"weights": [3]}, True),
        ({}, {"target_rate": 2}, True),
        ({}, {"streams": "auto"}, True),
        ({"bobs": 3}, {}, False),
        ({}, {"csi_error": 0.01}, False),
    ],
)
def test_other_problems_get_a_bound_that_holds_for_them(receivers, options, tighter, tmp_path):
    channels = bdris.Channels(**random_links(2), **receivers)
    result = bdris.solve(channels, **UNIT | {"groups": 6, "streams": 1} | options)
    bdris.save_results(tmp_path / "r.mat", result)
    certificate, later = result.certify(), bdris.load_results(tmp_path / "r.mat")[0].certify()
    assert result.secrecy_rate <= certificate.upper_bound <= result.upper_bound
    assert (certificate.upper_bound < result.upper_bound) == tighter
    assert later.upper_bound == pytest.approx(certificate.upper_bound, abs=1e-3)


def test_ten_thousand_elements_need_no_dense_matrix():
    channels = bdris.Scenario(elements=10_000, transmit_antennas=4, bob_antennas=1).draw()
    assert bdris.solve(channels, groups=10_000).certify().optimal


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_files_keep_certificates(tmp_path, suffix):
    channels, options, _ = load_case("rayleigh-local-optima")
    results = [bdris.solve(channels, **options | {"streams": n}) for n in (2, 1, 1)]
    kept = [result.certify() for result in results[:2]]
    assert kept[0].proof == "covariance"
    for _ in range(2):  # The second time, it replaces a file with NaN in it.
        bdris.save_results(tmp_path / f"r{suffix}", results)
    *loaded, without = bdris.load_results(tmp_path / f"r{suffix}")
    assert without.certificate is None
    for result, certificate in zip(pickle.loads(pickle.dumps(loaded)), kept, strict=True):
        np.testing.assert_equal(vars(result.certificate), vars(certificate))


def test_the_command(cli, tmp_path):
    status, output, _ = cli("solve", "--certify")
    assert (status, "A global optimum" in output) == (0, True)
    output = cli("solve", ROOT / "examples/channels.mat", "--streams", 1, "--certify")[1]
    assert "10 of 10 are proved" in output
    rough = ("--method", "p-prcgd", "--set", "max_rounds=1,max_inner_iterations=2", "--certify")
    assert "The default solver reaches" in cli("solve", "--scenario", "elements=8", *rough)[1]
    (entry,) = json.loads(cli("solve", "--certify", "--json", "--groups", 4)[1])["results"]
    assert (entry["certificate"]["optimal"], len(entry["certificate"]["mu"])) == (True, 4)


@pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
def test_the_manuals_matlab_check_passes_and_can_fail(cli, tmp_path):
    cli("solve", "--streams", 1, "--groups", 4, "--certify", "--out", tmp_path / "result.mat")
    (lines,) = re.findall(r"```matlab\n(.*?)```", PAGE, re.S)
    script = lines + lines.replace("[M, Nt]", "r.gamma *= 0.9999; [M, Nt]")
    said = subprocess.check_output(["octave", "--quiet", "--eval", script], cwd=tmp_path, text=True)
    assert re.findall(r"proved = (\d)", said) == ["1", "0"]


def test_each_scheme_of_a_study_is_certified_for_its_own_problem(tmp_path):
    def jamming(channels, settings):
        return bdris.solve(channels, **UNIT, streams=1, artificial_noise=2)

    schemes = ["UPPER-FC", "FC", "D-RIS", "R-FC", "WO-RIS", {"Jamming": jamming}]
    study = {"schemes": schemes, "certify": True, "solver": {"noise": "0dBW", "streams": 1}}
    channels = [bdris.Channels(**random_links(seed, Nt=3, Nb=1, Ne=4)) for seed in range(2)]
    table = bdris.sweep(study, tmp_path, channels=channels, jobs=1, progress=False)
    for row in table.rows:
        gap = row["certified_bound"] - row["secrecy_rate"]
        if row["scheme"] == "D-RIS":
            gap = row["certified_bound"] - relaxation(channels[row["realization"]], 6) + 1e-5
        assert 0 <= gap < {"Jamming": np.inf, "D-RIS": 1e-3}.get(row["scheme"], 1e-4)
