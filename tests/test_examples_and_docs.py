"""Every example, and every Python, TOML and `bdris` block in the manual, is run."""

import inspect
import re
import runpy
import shlex
import shutil
import subprocess
from functools import partial

import numpy as np
import pytest
from support import DATA, ROOT, assert_within_limits, gaussian

import pymanopt_bdris as bdris

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CLAIMS = {
    "quick_start": lambda v: v["result"].converged and v["Theta"].shape == (80, 80),
    "drop_in_pymanopt": lambda v: all(abs(f - 1) < 1e-8 for f in v["fractions"].values()),
    "constrained_problem": lambda v: max(v["rates"].values()) - min(v["rates"].values()) < 1e-4,
    "active_on_complex_symmetric": lambda v: abs(v["by_hand"] / v["ours"] - 1) < 1e-4,
    "check_certificate": lambda v: max(v["errors"]) < 1e-3,
    "lemma1_cross_check": lambda v: max(v["errors"]) < 1e-10,
    "several_eavesdroppers": lambda v: v["alone"] > v["colluding"] + 0.01,
    "artificial_noise": lambda v: v["rates"][3] > v["rates"][0] + 0.1,
    "multi_user_sum_rate": lambda v: v["rates"][1] > v["rates"][4] > v["rates"][16],
    "buildable_surface": lambda v: (
        np.diff([r.secrecy_rate for r in v["results"].values()]).max() < 1e-6
    ),
    "hybrid_on_stiefel": lambda v: abs(v["stock"] - v["ours"]) < 1e-4,
    "my_model": lambda v: v["draw"](0, elements=4).elements == 4,
    "ray_traced": lambda v: abs(v["outcomes"]["FC"].secrecy_rate - 15.330235) < 1e-4,
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(path):
    assert CLAIMS[path.stem](runpy.run_path(str(path)))


def miniature(sweep, study, **options):
    vary = {key: values[:2] for key, values in study.get("vary", {}).items()}
    table = sweep(study | {"vary": vary, "realizations": 2}, **options)
    assert not table.errors
    return table


def check_recipes(v):
    """The gallery's Cramér–Rao bound and its short packets, from their definitions."""
    best, channels = v["sensed"][-1], v["channels"]

    def echo(angle, real, imaginary):
        steering = np.exp(1j * np.pi * np.arange(32) * np.sin(angle))
        return (real + 1j * imaginary) * steering @ best.Theta @ channels.H_ai @ best.W

    true, steps = np.array([np.radians(20), 1e-3, 0]), 1e-7 * np.eye(3)
    slopes = np.array([echo(*(true + step)) - echo(*(true - step)) for step in steps]) / 2e-7
    fisher = 2 * 100 / 1e-7 * (slopes @ slopes.conj().T).real
    assert best.value == pytest.approx(np.linalg.inv(fisher)[0, 0], rel=1e-4)
    assert best.secrecy_rate >= 4 and all(np.diff([each.value for each in v["sensed"]]) > 0)

    # The dispersion is the variance of the information density, for signals of constant energy.
    snr, noise = 3.0, gaussian(np.random.default_rng(0), 10**6)
    noise /= noise.std()
    density = np.log2(np.e) * (abs(snr**0.5 + noise) ** 2 / (1 + snr) - abs(noise) ** 2)
    short = np.log2(1 + snr) - density.std() / 200**0.5 * 4.2649
    assert v["short_rates"](np.log2(1 + snr), 200) == pytest.approx(short, rel=2e-3)
    assert all(np.array(v["own"]) > v["unaware"]) and all(np.diff(v["own"]) > 0)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, cli, capsys):
    monkeypatch.chdir(tmp_path)
    sweep = partial(bdris.sweep, jobs=1)
    shutil.copytree(ROOT / "examples", "examples")
    if page.name == "files.md":  # It speaks of the reader's own files.
        shutil.copy(DATA / "channel-files/stack-last-axis.mat", "channels.mat")
        shutil.copy(DATA / "channel-files/other-names.mat", "workspace.mat")
    text, names = page.read_text("utf-8"), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "python":
            is_picture = page.name == "gallery.md" and "print(" not in code
            monkeypatch.setattr(bdris, "sweep", partial(miniature, sweep) if is_picture else sweep)
            capsys.readouterr()
            exec(code, names)
        elif language == "text":  # What the block before it prints.
            number, printed = r"(\d+\.?\d*(?:e-\d+)?)", capsys.readouterr().out
            ours, shown = (re.split(number, " ".join(each.split())) for each in (printed, code))
            assert ours[::2] == shown[::2]
            figures = np.array([ours[1::2], shown[1::2]], float)
            np.testing.assert_allclose(*figures, rtol=0.03, atol=1e-4)
        elif language == "toml":
            (tmp_path / "study.toml").write_text(code, "utf-8")
        elif language == "sh":
            # The paper's figures take minutes, and have tests of their own.
            for command in re.findall(r"^bdris ((?:solve|sweep).*)", code, re.M):
                assert cli(*shlex.split(command, comments=True))[0] == 0
    if page.name == "gallery.md":
        check_recipes(names)
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
    calls = re.findall(r"\| `(bdris.solve\(.*)` \|$", text, re.M)
    assert bool(calls) == (page.name == "problems.md")
    for call in calls:
        result = eval(call, names)
        assert result.converged and result.secrecy_rate > 0.1, call
        if not (result.settings.csi_error or result.circuit):
            assert_within_limits(result)


def test_every_public_name_is_in_the_manual():
    manual = "".join((ROOT / f"docs/{page}.md").read_text("utf-8") for page in ("api", "plugin"))
    for module in (bdris, bdris.manifolds, bdris.optimizers):
        for name in module.__all__:
            assert getattr(module, name).__doc__
            assert f"`{name}" in manual


def test_every_signature_in_the_manual_is_true():
    modules = (bdris, bdris.manifolds, bdris.optimizers)
    public = {name: getattr(module, name) for module in modules for name in module.__all__}
    calls = re.findall(r"`(\w+)\(([^`()]+)\)`", "".join(page.read_text("utf-8") for page in PAGES))
    for name, arguments in calls:
        if name not in public or re.match(r"\.\.\.|\[|.*\*[\w*]", arguments):
            continue
        if re.match(r"\w+=", arguments):  # An example, which names all that it passes.
            arguments = "*, " + arguments
        before, _, after = arguments.replace(", ...", "").partition("*")
        positional, keywords = (re.findall(r"(?:^|, )(\w+)", part) for part in (before, after))
        bound = inspect.signature(public[name]).bind(*positional, **dict.fromkeys(keywords))
        assert list(bound.arguments)[: len(positional)] == positional, name


@pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
def test_the_tutorials_matlab_lines_write_channels(tmp_path):
    script = ROOT / "examples/make_channels.m"
    (lines,) = re.findall(
        r"```matlab\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.S
    )
    assert script.read_text().endswith(lines)
    subprocess.run(["octave", "--quiet", "--eval", script.read_text()], cwd=tmp_path, check=True)
    assert len(bdris.load_channels(tmp_path / "channels.mat")) == 10
