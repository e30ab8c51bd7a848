"""Schemes that differ in their aims or keys: what is shown is what its label says."""

import joblib
import numpy as np
import pytest

import pymanopt_bdris as bdris

SIZES = {"transmit_antennas": 3, "bob_antennas": 2, "bobs": 2, "eve_antennas": 0, "elements": 4}


def sweep(schemes, vary=None, jobs=1, metrics=None, **solver):
    study = {"schemes": schemes, "realizations": 2, "vary": vary or {"elements": [4, 6]}}
    study |= {"scenario": SIZES | {"rician_factor": 0}, "solver": {"power": "60dBm"} | solver}
    return bdris.sweep(study, jobs=jobs, progress=False, metrics=metrics)


def test_a_minimum_is_not_shown_as_a_sum():
    table = sweep({"Own rates": {"maximize": "rates_bob"}, "Plain": {}}, objective="min")
    (axes,) = table.plot().axes
    for scheme, line in zip(table.schemes, axes.lines, strict=False):
        least = np.minimum(*(table.samples(scheme, f"secrecy_rate_{k}") for k in (1, 2)))
        np.testing.assert_allclose(line.get_ydata(), least.mean(axis=1))
    assert "minimum of rates_bob for Own rates, the minimum of secrecy_rates for" in repr(table)
    figure = table.plot("secrecy_rate")
    assert figure.axes[0].get_ylabel() == "Rate (bits/s/Hz)"
    assert "the sum for Own rates, the minimum for Plain" in " ".join(
        figure.get_supxlabel().split()
    )


def test_one_aim_whose_objective_is_not_for_the_secrecy_rate():
    table = sweep(["FC"], maximize="rates_bob", objective="min")
    assert table.plot("secrecy_rate").axes[0].get_ylabel() == "Sum rate (bits/s/Hz)"


def test_a_scheme_with_its_own_aim_is_not_shown_under_the_title_of_anothers():
    schemes = {"Frugal": {}, "Fast": {"maximize": "rates_bob"}}
    table = sweep(schemes, maximize="efficiency", static_power="1W")
    assert table.plot().axes[0].get_ylabel() == "Sum rate (bits/s/Hz)"
    assert table.plot("value").axes[0].get_ylabel() == "What each scheme optimises"


@pytest.mark.parametrize(
    ("own", "vary"),
    [
        ({"power": "19dBm"}, {"power": ["20dBm", "30dBm"]}),
        ({"groups": 2}, {"group_size": [1, 2]}),
        ({"noise": "-50dBm"}, {"noise_bob": ["-40dBm", "-30dBm"]}),
    ],
)
def test_a_scheme_that_hides_a_varied_key_is_named(own, vary):
    with pytest.warns(bdris.InputWarning, match="Mine sets .* ignores the varied"):
        table = sweep({"Mine": own}, vary)
    assert "ignores the varied" in repr(table)


def test_a_metric_that_changes_its_design_misleads_no_other():
    def louder(channels, design):
        design.W[:] *= 10
        return design.power

    table = sweep(["FC"], metrics={"louder": louder, "sent": lambda _, design: design.power})
    np.testing.assert_allclose(
        [table.samples("FC", x).max() for x in ("louder", "sent")], [1e5, 1e3]
    )


def test_under_a_joblib_backend_that_cannot_stream_results():
    with joblib.parallel_config(backend="multiprocessing"):
        assert sweep(["FC"], jobs=2).rows == sweep(["FC"]).rows
