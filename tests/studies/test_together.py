"""Varied keys that move together, and how varied values are printed."""

import numpy as np
import pytest

import pymanopt_bdris as bdris

QUICK = {"jobs": 1, "progress": False}
STUDY = {"schemes": ["GC"], "realizations": 2, "scenario": {"transmit_antennas": 2}}
PAIRED = STUDY | {"together": ["elements", "groups"]}
POWERS = ["10dBW", "20dBW"]


def test_its_points_are_those_of_the_whole_grid_on_its_diagonal():
    vary = {"elements": [4, 8], "power": POWERS, "groups": [2, 4]}
    paired, grid = (bdris.sweep(each | {"vary": vary}, **QUICK) for each in (PAIRED, STUDY))
    assert paired.rows == [row for row in grid.rows if row["elements"] == 2 * row["groups"]]
    figure = paired.plot(curves="power")
    assert [list(line.get_xdata()) for line in figure.axes[0].lines] == [[4, 8]] * 2
    assert "elements, groups move together" in figure.get_supxlabel()
    assert paired.plot_map().axes[0].get_xlabel() == "Surface elements $M$"
    (axes,) = paired.plot(at={"groups": 4}).axes
    assert "power" in axes.get_xlabel()
    assert axes.lines[0].get_ydata() == pytest.approx(paired.samples("GC")[2:].mean(axis=1))


def test_a_key_may_repeat_a_value_and_then_does_not_label_the_axis_alone():
    table = bdris.sweep(PAIRED | {"vary": {"elements": [4, 4], "groups": [1, 2]}}, **QUICK)
    assert table.plot().axes[0].get_xlabel() == "Groups $G$"
    table = bdris.sweep(PAIRED | {"vary": {"elements": [4, 4, 8], "groups": [1, 2, 2]}}, **QUICK)
    ticks = table.plot().axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["4, 1", "4, 2", "8, 2"]


def test_a_folder_resumes_and_grows_by_whole_steps(tmp_path, solved, folder_plots):
    bdris.sweep(PAIRED | {"vary": {"elements": [4, 8], "groups": [2, 2]}}, tmp_path, **QUICK)
    more = {"vary": {"groups": [4, 2], "elements": [8, 4]}}
    table = bdris.sweep(PAIRED | more, tmp_path, **QUICK)
    assert len(solved) == 6 and table.rows == bdris.sweep(PAIRED | more, **QUICK).rows
    held = [(point["elements"], point["groups"]) for point in bdris.load_sweep(tmp_path).points]
    assert held == [(8, 4), (4, 2), (8, 2)]
    with pytest.raises(bdris.InputError, match="move together"):
        bdris.sweep(STUDY | more, tmp_path, **QUICK)


@pytest.mark.parametrize(
    ("together", "groups", "cause"),
    [
        (["elements", "groups"], [1, 2, 4], "elements has 2, groups has 3"),
        (["elements", "group"], [1, 2], "groups"),
        (["elements"], [1, 2], "two or more"),
        ([["elements", "groups"]] * 2, [1, 2], "can be in one"),
        ("elements", [1, 2], "lists varied keys"),
        (["elements", "groups"], [2, 2], "a value twice"),
    ],
)
def test_mistakes_are_named(together, groups, cause):
    with pytest.raises(bdris.InputError, match=cause):
        bdris.sweep({"together": together, "vary": {"elements": [4, 4], "groups": groups}})


def test_floats_print_with_six_digits_unless_more_tell_them_apart():
    vary = {"rician_factor": np.geomspace(0.1, 1, 3), "bob": [(50 + 1 / 3, 0)]}
    table = bdris.sweep(STUDY | {"vary": vary}, **QUICK)
    assert "0.316228  [50.3333, 0.0]" in str(table) and "0.316228<" in table._repr_html_()
    assert table.plot_cdf(at={"rician_factor": 0.316228}).axes[0].lines
    close = bdris.sweep(STUDY | {"vary": {"rician_factor": [1.0, 1.00000001]}}, **QUICK)
    assert "1.00000001" in str(close)
