"""What the figures draw, and how answers show in a notebook."""

import sys
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import pymanopt_bdris as bdris


@pytest.fixture(scope="module")
def table():
    study = {
        "schemes": ["FC", {"Pairs": {"groups": 2}}],
        "realizations": 7,
        "scenario": {"transmit_antennas": 3, "elements": 4, "rician_factor": 0},
        "vary": {"power": ["40dBW", "30dBW"], "eve_antennas": [1, 3]},
    }
    return bdris.sweep(study, jobs=1, progress=False)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_means_with_ones_own_labels(table):
    figure = table.plot(labels={"FC": "$G = 1$"}, ylabel="Rate", title="Mine")
    assert (legend(figure), figure.legends[0].get_title().get_text()) == (
        ["$G = 1$", "Pairs"],
        "Mine",
    )
    for eve, axes in enumerate(figure.axes):
        expected = [[30, 40], table.samples("FC")[[2 + eve, eve]].mean(axis=1)]
        np.testing.assert_allclose(axes.lines[0].get_data(), expected)
        assert axes.get_ylabel() == "Rate"
    assert figure._repr_png_()[1:4] == b"PNG"


def test_the_cdf_and_the_outage_count_the_samples(table):
    samples, at = table.samples("Pairs")[2], {"power": "30dBW", "eve_antennas": 1}
    x, y = table.plot_cdf(labels=["Pairs"], at=at).axes[0].lines[0].get_data()
    np.testing.assert_allclose(y[1:], [(samples <= rate).mean() for rate in x[1:]])
    targets = np.linspace(0, 1.1 * samples.max(), 9)
    expected = [(samples < target).mean() for target in targets]
    np.testing.assert_allclose(table.outage("Pairs", targets)[2], expected)
    np.testing.assert_allclose(
        table.plot_outage(targets, at=at).axes[0].lines[1].get_ydata(), expected
    )
    own = Figure().subplots()
    assert table.plot_outage(targets[5], at={"eve_antennas": 1}, ax=own) is own.figure
    assert own.lines[1].get_ydata()[0] == expected[5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"fc": "x"}}, "Did you mean 'FC'"),
        ({"at": {"power": "1dBW"}}, "Choose from 40.0, 30.0"),
        ({"ax": Figure().subplots()}, "2 panels"),
        ({"xlable": "x"}, "Did you mean 'xlabel'"),
    ],
)
def test_mistakes_in_a_plot_are_named(table, options, message):
    with pytest.raises(bdris.InputError, match=message):
        table.plot(**options)


def test_the_data_frame_and_doing_without_pandas(table, monkeypatch):
    means = table.to_pandas().groupby(["power_dbw", "eve_antennas", "scheme"], sort=False)
    expected = table.to_pandas(summary=True)["secrecy_rate"]
    np.testing.assert_allclose(means["secrecy_rate"].mean(), expected)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        table.to_pandas()


def test_a_result_and_a_simulation(small):
    result = bdris.solve(small, "40dBW")
    figure = result.plot(labels={"Step": "Iteration", "Proven bound": "Limit"})
    assert (figure.axes[0].get_xlabel(), legend(figure)[-1]) == ("Iteration", "Limit")
    np.testing.assert_allclose(figure.axes[1].images[0].get_array(), abs(result.Theta))
    assert f"{result.secrecy_rate:.4f}" in result._repr_html_()
    assert len(bdris.compare(small, ["WO-RIS"])["WO-RIS"].plot().axes) == 1

    drawn = bdris.simulate(small, result.W, result.Theta, noise=1e-7, csi_error=0.1, draws=20)
    rates = np.sort(drawn.secrecy_rate)
    assert drawn.outage(rates[[[0, 5], [10, 19]]]).tolist() == [[0, 0.25], [0.5, 0.95]]
    assert type(drawn.outage(1)) is float
    assert drawn.plot().axes[0].lines[0].get_xdata()[1:].tolist() == rates.tolist()
    assert f"{drawn.mean:.4f}" in drawn._repr_html_()
    with pytest.raises(bdris.InputError, match="finite real"):
        drawn.outage([1, np.nan])


def quick(**study):
    study["scenario"] = {"transmit_antennas": 3, "elements": 4} | study.get("scenario", {})
    return bdris.sweep({"schemes": ["FC"], "realizations": 2} | study, jobs=1, progress=False)


@pytest.mark.parametrize(
    ("bobs", "objective", "name"),
    [(1, "sum", "Rate"), (2, "sum", "Sum rate"), (2, "min", "Minimum rate")],
)
def test_without_an_eve_nothing_speaks_of_secrecy(cli, bobs, objective, name):
    scenario, axis = {"eve_antennas": 0, "bobs": bobs, "elements": 4}, f"{name} (bits/s/Hz)"
    table = quick(scenario=scenario, solver={"objective": objective})
    result = bdris.solve(bdris.Scenario(**scenario).draw(), objective=objective)
    assert table.plot().axes[0].get_ylabel() == result.plot().axes[0].get_ylabel() == axis
    assert result.plot(labels={"Secrecy rate (bits/s/Hz)": "R"}).axes[0].get_ylabel() == "R"
    flags = "--scenario", f"eve_antennas=0,bobs={bobs},elements=4", "--objective", objective
    for text in (cli("solve", *flags)[1], repr(table), result._repr_html_()):
        assert name.lower() in text.lower() and "secrecy" not in text.lower()


def test_dbm_curves_bands_and_ticks(tmp_path):
    vary = {
        "surface_spacing": [0.1, 0.125, 0.25, 0.5],
        "power": ["0dBm", "10dBm"],
        "groups": [2, 4],
    }
    table = quick(schemes=["FC", "GC", {"Never": lambda c, s: 1 / 0}], vary=vary)
    figure = table.plot(at={"power": "10dBm"}, curves="groups")
    assert legend(figure) == ["FC", "GC, $G$ = 2", "GC, $G$ = 4"]
    axes = figure.axes[0]
    np.testing.assert_allclose(axes.lines[2].get_ydata(), table.samples("GC")[3::4].mean(axis=1))
    assert min(band.get_paths()[0].vertices[:, 1].min() for band in axes.collections[:3]) == 0
    figure.savefig(tmp_path / "plot.eps")
    assert b"/FontType 42" in (tmp_path / "plot.eps").read_bytes()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert len(boxes) > 2 and all(a.x1 < b.x0 for a, b in pairwise(boxes))

    axes = table.plot(at={"surface_spacing": 0.5, "groups": 2}, bands=False).axes[0]
    assert (axes.lines[0].get_xdata().tolist(), axes.get_xlabel()[-5:]) == ([0, 10], "(dBm)")
    assert not axes.collections and table.points[0]["power_dbw"] == -30
    assert len(table.plot_cdf(at={"surface_spacing": 0.5}, curves="power").axes) == 2


def test_a_map_leaves_a_blank_where_someone_stands(tmp_path, cli, folder_plots):
    (tmp_path / "study.toml").write_text(
        'schemes = ["FC"]\nrealizations = 2\n[scenario]\nelements = 4\ngeometry = "exact"\n'
        "[vary]\neve_y = [2.0000000001, 0]\neve_x = [0, 50, 55]"
    )
    assert cli("sweep", tmp_path / "study.toml", "--out", tmp_path / "out", "--jobs", 1)[0] == 0
    assert (tmp_path / "out/secrecy_rate_map.png").exists()
    figure = (table := bdris.load_sweep(tmp_path / "out")).plot_map()
    cells, means = figure.axes[0].collections[0].get_array(), table.samples("FC").mean(axis=1)
    assert cells.mask.tolist() == [[True, False, True], [False, True, False]]
    np.testing.assert_allclose(cells.compressed(), means[[4, 0, 2]])
    assert legend(figure) == ["Alice", "Surface", "Bob"]
    with pytest.raises(bdris.InputError, match="needs two varied keys"):
        table.plot_map(at={"eve_x": 0})


def test_several_searches_against_time(small):
    built = {"hardware": bdris.Hardware("tree", bdris.States(bits=1))}
    kinds = {"ao": {"method": "ao"}, "paper": {"method": "p-prcgd"}, "auto": {}, "$parts": built}
    results = {label: bdris.solve(small, **options) for label, options in kinds.items()}
    results["crowd"] = bdris.solve(bdris.Scenario(elements=8, bobs=4, eve_antennas=0).draw())
    figure = bdris.plot_convergence(results, against="seconds")
    assert legend(figure) == ["ao", "paper", "auto", r"\$parts", "crowd"]
    for result in results.values():
        seconds = result.history["seconds"]
        assert len(seconds) == len(result.history["secrecy_rate"])
        assert seconds[0] > 0 and (np.diff(seconds) >= 0).all()
    np.testing.assert_array_equal(
        figure.axes[0].lines[0].get_xdata(), results["ao"].history["seconds"]
    )
    own = Figure().subplots()
    assert results["ao"].plot(ax=own) is results["paper"].plot(ax=own) is own.figure
    assert [text.get_text() for text in own.get_legend().get_texts()] == ["ao", "p-prcgd"]
    assert own.lines[0].get_color() != own.lines[1].get_color()


@pytest.mark.parametrize(
    ("scenario", "options", "renamed", "absent"),
    [
        ({}, {"hardware": bdris.Hardware("tree", bdris.States(bits=1))}, ["Round"], []),
        ({}, {}, ["Secrecy rate, ending at 1.2345"], ["Warm-up against a weaker Eve"]),
        ({"bobs": 2, "eve_antennas": 0}, {}, ["Secrecy rate of each"], []),
        ({"eve_antennas": 0}, {}, ["Secrecy rate (bits/s/Hz)"], []),
        ({}, {"artificial_noise": 1}, ["Artificial noise has 0.0% of the power."], []),
        (
            {"bobs": 2, "eve_antennas": 0},
            {"target_rate": 1},
            ["Rate of each"],
            ["Proven bound", "Sum rate (bits/s/Hz)", "Sum rate, ending at 1.0000"],
        ),
    ],
)
def test_every_label_that_a_release_offered_is_accepted(scenario, options, renamed, absent):
    sizes = {"transmit_antennas": 3, "bob_antennas": 2, "elements": 4, "rician_factor": 0}
    result = bdris.solve(bdris.Scenario(**sizes | scenario).draw(0), "60dBm", **options)
    figure = result.plot(labels=dict.fromkeys(renamed, "Mine") | dict.fromkeys(absent, "Other"))
    assert [text.get_text() for text in figure.findobj(Text)].count("Mine") == len(renamed)
    if "target_rate" in options:
        assert figure.axes[0].get_ylabel() == "Transmit power (W)"
