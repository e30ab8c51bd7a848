import gc
import os
import sys

import matplotlib
import numpy as np
import pytest
import scipy.io
from hypothesis import HealthCheck, settings
from matplotlib.layout_engine import ConstrainedLayoutEngine

import pymanopt_bdris as bdris
from pymanopt_bdris.cli.app import main
from pymanopt_bdris.kernels.compiler import as_plain_python
from pymanopt_bdris.solving import progress
from pymanopt_bdris.solving.compare import Comparison
from pymanopt_bdris.studies import overview

matplotlib.use("Agg")
os.environ["BDRIS_BACKGROUND_COMPILE"] = "0"  # Its own tests switch it on.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def needs_kernels(item):
    names = "manifolds", "optimizers", "pprcgd", "plugin", "compilation"
    return item.path.stem.removeprefix("test_") not in names


def pytest_collection_modifyitems(items):
    """The second worker begins in the middle. It finds work there while the first one compiles."""
    items.sort(key=lambda item: not needs_kernels(item))
    first_free = sum(map(needs_kernels, items))
    middle = min(len(items) // 2, first_free)
    items[middle:] = items[first_free:] + items[middle:first_free]


@pytest.fixture(scope="session")
def compiled():
    bdris.warm_up()
    gc.freeze()  # Or every full collection would walk through all of Numba's objects.


@pytest.fixture(scope="module", autouse=True)
def compiled_if_needed(request):
    if needs_kernels(request.node):
        request.getfixturevalue("compiled")


@pytest.fixture
def interpreted():
    """For tests that call inner kernels, which would have to be compiled for them alone."""
    with as_plain_python():
        yield


@pytest.fixture
def folder_plots():
    """Asks for them."""


@pytest.fixture(autouse=True)
def no_folder_plots(request, monkeypatch):
    """They would take most of a small sweep's time."""
    if "folder_plots" not in request.fixturenames:
        monkeypatch.setattr(overview, "plot_folder", lambda *arguments: None)


@pytest.fixture(autouse=True)
def no_layout(request, monkeypatch):
    """It takes most of the time to save a figure, and only the tests of plots look at it."""
    if request.path.parent.name != "plots":
        monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda engine, figure: None)


@pytest.fixture
def solved(monkeypatch):
    """The schemes that our solver is run for."""
    asked, alone = [], Comparison._alone
    monkeypatch.setattr(Comparison, "_alone", lambda c, s: (asked.append(s), alone(c, s))[1])
    return asked


@pytest.fixture
def small():
    """A quick system in which no two sizes are equal."""
    sizes = {"transmit_antennas": 5, "bob_antennas": 3, "eve_antennas": 2, "elements": 12}
    return bdris.Scenario(**sizes, reference_gain_db=-25).draw(seed=1)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run `bdris` in this process and return its status, output and error output."""
    monkeypatch.setattr(progress, "_PATIENCE", np.inf)  # What it prints must not depend on time.

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bdris", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def load(tmp_path):
    """Save variables, then load them as channels."""

    def round_trip(variables, suffix=".mat", **options):
        path = tmp_path / f"channels{suffix}"
        scipy.io.savemat(path, variables) if suffix == ".mat" else np.savez(path, **variables)
        return bdris.load_channels(path, **options)

    return round_trip
