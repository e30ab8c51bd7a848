"""What the figures draw, and how answers show in a notebook."""

import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import pymanopt_bdris as bdris


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    study = {
        "schemes": ["FC", {"Pairs": {"groups": 2}}],
        "realizations": 7,
        "scenario": {"transmit_antennas": 3, "elements": 4, "rician_factor": 0},
        "vary": {"power": ["40dBW", "30dBW"], "eve_antennas": [1, 3]},
    }
    return bdris.sweep(study, tmp_path_factory.mktemp("sweep"), jobs=1, progress=False)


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
