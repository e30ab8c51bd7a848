"""A study's metrics, kept designs, group sizes and lossy schemes, and replacing its folder."""

import csv
import shutil

import numpy as np
import pytest
from support import DATA, link_rates, random_links

import pymanopt_bdris as bdris

pytestmark = pytest.mark.filterwarnings("ignore:.* sets groups itself")
STUDY = {
    "schemes": ["FC", "GC", "R-FC", "WO-RIS", {"Bits": {"bits": 1, "groups": 8}}],
    "realizations": 2,
    "scenario": {"transmit_antennas": 4, "bob_antennas": 2, "elements": 8, "rician_factor": 0},
    "solver": {"power": "50dBm"},
    "vary": {"group_size": [1, 4]},
}


def bobs_rate(channels, design):
    return link_rates(channels, design.W, design.Theta, 1e-7, 1e-7)[0]


def scaled(factor):
    return lambda channels, design: factor * design.upper_bound / design.settings.groups


@pytest.fixture
def sweep(tmp_path):
    def run(changes=(), out=tmp_path / "out", **options):
        return bdris.sweep(STUDY | dict(changes), out, jobs=1, progress=False, **options)

    return run


def test_group_size_stands_for_groups_everywhere(small, cli):
    def rate(W, Theta):
        return bdris.differentiable_rates(small, W, Theta, noise=1e-7).advantage

    sizes = {"transmit_antennas": 5, "elements": 12, "streams": 1, "starts": 1, "max_rounds": 3}
    for design in (
        lambda **given: bdris.solve(small, **given).Theta,
        lambda **given: bdris.compare(small, ["GC"], **given)["GC"].Theta,
        lambda **given: bdris.compare(small, {"Own": given}, groups=2)["Own"].Theta,
        lambda **given: bdris.maximize(rate, **sizes, **given).Theta,
        lambda **given: bdris.SecrecyProblem(small, **given).manifold.dim,
        lambda **given: bdris.lagrangian_subproblem(small, **given).manifold.dim,
    ):
        np.testing.assert_array_equal(design(group_size=4), design(groups=3))
        with pytest.raises(bdris.InputError, match="group_size = 5 does not divide the 12"):
            design(group_size=5)
        with pytest.raises(bdris.InputError, match="not both"):
            design(group_size=4, groups=1)
    assert "20 groups of 4" in cli("solve", "--group-size", 4)[1]


def model(seed, group_size):
    return bdris.Channels(**random_links(seed, M=4 * group_size))


@pytest.mark.parametrize("draw", [model, lambda seed, **keys: model(seed, **keys)])
def test_a_channel_function_keeps_a_group_size_that_it_names(sweep, draw):
    study = {"schemes": ["GC"], "scenario": {}, "vary": {"group_size": [1, 3]}}
    with pytest.warns(bdris.InputWarning, match="and not to GC"):
        table = sweep(study, channels=draw, metrics={"G": lambda c, d: d.surface.groups})
    assert table.samples("GC", "G").tolist() == [[4, 4], [4, 4]]


@pytest.mark.parametrize("keep", [True, False])
def test_a_later_metric_equals_one_that_was_there_from_the_start(sweep, solved, tmp_path, keep):
    metrics = {"parts, = $x": bobs_rate, "Bound": scaled(1)}
    straight = sweep(out=None, metrics=metrics)
    for scheme in straight.schemes:
        own, ours = (straight.samples(scheme, name) for name in ("parts, = $x", "rate_bob"))
        np.testing.assert_allclose(own, ours)
    np.testing.assert_allclose(
        straight.samples("GC", "Bound") * [[8], [2]], straight.samples("GC", "upper_bound")
    )
    sweep(keep_designs=keep)
    for name, metric in metrics.items():
        solved.clear()
        sweep(metrics={name: metric})
        assert bool(solved) != keep
    solved.clear()
    assert bdris.load_sweep(tmp_path / "out").rows == sweep(metrics=metrics).rows == straight.rows
    assert not solved
    summary = list(csv.DictReader((tmp_path / "out/summary.csv").read_text().splitlines()))
    assert float(summary[0]["Bound"]) == pytest.approx(straight.samples("FC", "Bound")[0].mean())
    assert "Mean of Bound" in repr(straight)


def test_a_changed_or_failing_metric_costs_no_rates(sweep, tmp_path):
    study = {"schemes": ["FC"]}
    failed = sweep(study, metrics={"Mine": lambda c, d: np.nan}, keep_designs=True)
    assert (failed.failed, "The metric 'Mine' failed 4 times" in repr(failed)) == (0, True)
    first = sweep(study, metrics={"Mine": scaled(1)})
    assert not first.errors
    with pytest.raises(bdris.InputError, match="The metric 'Mine' has changed"):
        sweep(study, metrics={"Mine": scaled(2)})
    (tmp_path / "out/designs.bin").write_bytes(b"damaged")
    doubled = sweep(study, metrics={"Mine": scaled(2)}, redo="Mine")
    np.testing.assert_allclose(doubled.samples("FC", "Mine"), 2 * first.samples("FC", "Mine"))


def test_a_metric_that_reads_a_file_is_computed_again(sweep, tmp_path):
    def priced(channels, design):
        return np.loadtxt(tmp_path / "price.txt") * design.power

    for price in ("1e-9", "1e-9"):
        (tmp_path / "price.txt").write_text(price)
        sweep({"schemes": ["FC"]}, metrics={"Cost": priced})
    (tmp_path / "price.txt").write_text("2e-9")
    with pytest.raises(bdris.InputError, match="has changed"):
        sweep({"schemes": ["FC"]}, metrics={"Cost": priced})


def test_a_lossy_scheme_and_the_reasons_in_the_table(sweep):
    def times(gain):
        return lambda channels, settings: (np.eye(4, 1), gain * np.triu(np.ones((8, 8))) / 8)

    whole = {"groups": 1, "lossy": True}
    schemes = {
        "Lossy": whole | {"function": times(1)},
        "Active": whole | {"function": times(2)},
        "Unmarked": {"function": times(1), "groups": 1},
        "Grouped": lambda channels, settings: bdris.solve(channels, settings.power),
    }
    table = sweep({"schemes": [], "certify": True}, schemes=schemes)
    channels = bdris.Scenario(**STUDY["scenario"]).draw((row := table.rows[0])["channel_seed"])
    assert row["rate_bob"] == pytest.approx(link_rates(channels, *times(1)(0, 0), 1e-7, 1e-7)[0])
    active, unmarked, grouped = repr(table).splitlines()[-3:]
    assert "not passive" in active and '"lossy": True' in unmarked
    assert "group_size applies to your own schemes" in grouped and "&quot;" in table._repr_html_()
    mended = schemes | {"Unmarked": schemes["Lossy"]}
    assert sweep({"schemes": [], "certify": True}, schemes=mended).failed == table.failed - 4


def test_only_a_sweeps_own_files_are_replaced(sweep, tmp_path, folder_plots):
    folder, other = tmp_path / "out", {"schemes": ["FC"], "vary": {}, "seed": 1}
    sweep({"schemes": ["GC"]}, metrics={"Mine": bobs_rate}, keep_designs=True)
    (folder / "notes.txt").write_text("mine")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert {"metric_1.png", "designs.bin"} < set(before)
    with pytest.raises(bdris.InputError, match=r"holds notes\.txt"):
        sweep(other, replace=True)
    (folder / "notes.txt").rename(tmp_path / "results.csv")
    with pytest.raises(bdris.InputError, match="240 dB"):
        sweep(other | {"solver": {"power": "400dBW"}}, replace=True)
    assert all(before[path.name] == path.read_bytes() for path in folder.iterdir())
    assert sweep(other, replace=True).rows == bdris.load_sweep(folder).rows
    assert not {"metric_1.png", "designs.bin"} & {path.name for path in folder.iterdir()}
    with pytest.raises(bdris.InputError, match="no sweep wrote"):
        sweep(other, out=tmp_path, replace=True)


def test_a_notebook_gets_a_line_of_progress(monkeypatch, capsys):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    bdris.sweep(STUDY | {"schemes": ["FC"]}, jobs=1)
    assert capsys.readouterr().err.split("\r")[-1].split() == ["Sweep", "█" * 30, "4/4"]


def test_a_frozen_version_3_folder_takes_a_metric_without_solving(tmp_path, solved):
    folder = shutil.copytree(DATA / "format-3/sweep", tmp_path / "sweep")
    stored = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    table = bdris.sweep(DATA / "format-3/study.toml", folder, metrics={"B": bobs_rate}, jobs=1)
    assert not solved
    assert [row["Per watt"] for row in table.rows] == [float(row["Per watt"]) for row in stored]
    assert [row["B"] for row in table.rows] == pytest.approx(
        [row["rate_bob"] for row in table.rows]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[solver]\nrealisations = 5", "Did you mean 'realizations', which belongs at the top"),
        ("[vary]\npower = 0:10:30", r'no ranges.*\["0dBW", "10dBW", "20dBW", "30dBW"\]$'),
        ("[vary]\nelements = [8:8:24]\n", r"elements = \[8, 16, 24\]$"),
        ("[vary]\nelements = [8 16]\n", "needs commas"),
        ("[solver]\npower = 0dBW", "straight quotes"),
        ("seed = 1\nseed = 2\n", r"\d\)\.$"),
        ("[metrics]\nrate_bob = 'm.py:f'", "name of a column"),
        ("[metrics]\nFC = 'm.py:f'", "name of a scheme"),
        ("[metrics]\nMine = 'm.py:g'", r"cannot be called as g\(channels, design\)"),
        ("[schemes.Mine]\nlossy = true", "for a function of your own"),
        ("[solver]\ngroups = 2\n[vary]\ngroup_size = [2]", "not both"),
    ],
)
def test_hints(tmp_path, text, message):
    (tmp_path / "m.py").write_text("def f(channels, design): return 1\ndef g(design): return 1")
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(bdris.InputError, match=message):
        bdris.sweep(tmp_path / "study.toml")
