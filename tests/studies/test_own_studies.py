"""Studies on the user's own channels, with the user's own algorithms."""

import csv
import json
import shutil
import sys
import threading
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pytest
import scipy.io
from scipy.interpolate import CubicSpline, interp1d
from support import DATA, UNIT, link_rates, random_links, stacked

import pymanopt_bdris as bdris
from pymanopt_bdris.studies.fingerprint import Reach

STUDY = {"schemes": ["FC"], "realizations": 3, "solver": {"noise": "0dBW"}, "vary": {"M": [4, 8]}}
MODEL = """
import functools
import numpy as np
import pymanopt_bdris as bdris
from neighbour import fading

@functools.lru_cache(maxsize=4)
def antennas(n): return n and 1 + antennas(n - 1)

def draw(seed, M, gain=1.0):
    rng = np.random.default_rng(seed)
    shapes = [(antennas(2), 3), (1, 3), (M, 3), (2, M), (1, M)]
    return bdris.Channels(*(gain * fading(rng, shape) for shape in shapes))

def mirror(channels, settings):
    return np.sqrt(settings.power) * np.eye(3, 1), np.eye(channels.elements)
"""
NEIGHBOUR = "def fading(rng, shape): return rng.normal(size=shape) + 1j * rng.normal(size=shape)"


def draw(seed, M=4):
    return bdris.Channels(**random_links(seed, M=M))


def mirror(channels, settings):
    return np.sqrt(settings.power) * np.eye(4, 1), np.eye(channels.elements)


@pytest.fixture
def sweep(tmp_path):
    def run(changes=(), out="out", **options):
        options = {"channels": draw, "jobs": 1, "progress": False} | options
        return bdris.sweep(STUDY | dict(changes), tmp_path / out, **options)

    return run


def test_every_kind_of_scheme_is_scored_as_numpy_and_solve_would(sweep):
    schemes = {"Mine": mirror, "Pairs": {"groups": 2, "streams": 1}, "Bare": "WO-RIS"}
    table = sweep(schemes=schemes)
    assert (table.schemes, table.failed, table.not_converged) == (["FC", *schemes], 0, 0)
    for row in table.rows:
        channels, seed = draw(row["channel_seed"], row["M"]), row["solver_seed"]
        if row["scheme"] == "Mine":
            bob, eve = link_rates(channels, np.eye(4, 1), np.eye(row["M"]), 1, 1)
            expected = max(bob - eve, 0)
        elif row["scheme"] == "Bare":
            expected = bdris.solve(channels, **UNIT, surface=np.zeros([row["M"]] * 2)).secrecy_rate
        else:
            changes = schemes.get(row["scheme"], {})
            expected = bdris.solve(channels, **UNIT, **changes, seed=seed).secrecy_rate
        assert row["secrecy_rate"] == pytest.approx(expected, abs=1e-6)
        assert row["upper_bound"] >= row["secrecy_rate"]


def test_a_function_gets_the_keys_that_are_not_the_solvers(sweep):
    seen = []

    def model(seed, **keys):
        seen.append(keys)
        return draw(seed)

    vary = {"rho": [0.5], "power": ["3dBW"], "kind": ["urban"], "groups": [2]}
    sweep({"vary": vary, "scenario": {"bob": [1, 2, 3, 4]}}, channels=model)
    assert all(keys == {"rho": 0.5, "kind": "urban", "bob": [1, 2, 3, 4]} for keys in seen)


def test_a_scenario_its_draw_and_its_keys_give_one_table(sweep):
    keys, study = {"elements": 4, "bob": (60, 1)}, {"vary": {}, "solver": {}}
    scenario = bdris.Scenario(**keys)
    rows = sweep(study | {"scenario": keys}, "keys", channels=None).rows
    assert sweep(study, "keys", channels=scenario).rows == rows
    assert sweep(study, "draw", channels=scenario.draw).rows == rows


@pytest.mark.parametrize(
    ("design", "reason"),
    [
        (lambda W, Theta: (2 * W, Theta), "sends 4 W"),
        (lambda W, Theta: (W, W, Theta), "sends 2 W"),
        (lambda W, Theta: (W, 0.9 * Theta), "not unitary"),
        (lambda W, Theta: (W, np.diag([1, -1, 1, 1]) @ Theta[[1, 0, 2, 3]]), "not symmetric"),
        (lambda W, Theta: (W, Theta[::-1]), "different groups"),
        (lambda W, Theta: (np.eye(4, 3) / 2, Theta), "streams is 2"),
        (lambda W, Theta: (W.T, Theta), "W is 1x4"),
        (lambda W, Theta: (W * np.nan, Theta), "must be finite"),
        (lambda W, Theta: (W, np.diag(Theta)), "expected 4x4"),
        (lambda W, Theta: None, "not a NoneType"),
        (lambda W, Theta: 1 / 0, "ZeroDivisionError: division by zero (in <lambda>, line"),
    ],
)
def test_an_infeasible_design_is_a_failed_row_with_the_reason(sweep, design, reason):
    scheme = {"function": lambda *arguments: design(*mirror(*arguments)), "groups": 2}
    table = sweep({"vary": {}, "realizations": 1}, schemes={"Mine": scheme})
    ours, mine = table.rows
    assert (ours["status"], mine["status"], mine["secrecy_rate"]) == ("CONVERGED", "FAILED", None)
    assert reason in mine["error"]


def test_less_power_silence_and_a_result_are_feasible_in_compare_too():
    channels, theirs = draw(0), bdris.solve(draw(0), **UNIT)
    schemes = {
        "Half": lambda *_: (theirs.W / 2, theirs.Theta),
        "Off": lambda *_: (0 * theirs.W, theirs.Theta),
        "Ours": lambda channels, settings: bdris.solve(channels, settings.power, 1, 1),
    }
    rates = [outcome.secrecy_rate for outcome in bdris.compare(channels, schemes, **UNIT).values()]
    bob, eve = link_rates(channels, theirs.W / 2, theirs.Theta, 1, 1)
    assert rates == pytest.approx([bob - eve, 0, theirs.secrecy_rate])


def test_only_what_is_new_is_solved(sweep, solved, tmp_path):
    calls = []

    def counting(channels, settings):
        calls.append(channels.elements)
        return mirror(channels, settings)

    sweep(schemes={"Mine": counting})
    solved.clear()
    grown = {"schemes": ["D-RIS", "FC"], "vary": {"M": [8, 6, 4]}}
    table = sweep(grown, schemes={"Mine": counting})
    assert (sorted(solved), calls[6:]) == (["D-RIS"] * 9 + ["FC"] * 3, [6, 6, 6])
    solved.clear()
    table = sweep(wider := grown | {"schemes": ["D-RIS", "GC", "FC"], "vary": {"M": [8]}}, "b")
    assert sweep(wider | {"schemes": ["D-RIS"]}, "c") and not solved.clear()
    assert (sweep(wider, "c").rows, set(solved)) == (table.rows, {"GC", "FC"})
    straight = sweep(grown, "straight", schemes={"Mine": mirror})
    assert bdris.load_sweep(tmp_path / "out").rows == straight.rows


def test_a_part_of_a_study_runs_again_and_nothing_is_lost(sweep, solved, tmp_path):
    part = {"vary": {"M": [8]}}
    first, whole = sweep(part), sweep(schemes={"Mine": mirror})
    solved.clear()
    assert (sweep(part).rows, solved) == (first.rows, [])
    assert len((tmp_path / "out/results.csv").read_text().splitlines()) == 1 + 12
    assert (sweep(schemes={"Mine": mirror}).rows, solved) == (whole.rows, [])
    sweep({"vary": {"M": [6]}})
    assert np.isnan(bdris.load_sweep(tmp_path / "out").samples("Mine")).sum() == 3


def test_changed_channels_are_noticed_even_in_a_late_draw(sweep, tmp_path):
    last = sweep().rows[-1]["channel_seed"]
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    with pytest.raises(bdris.InputError, match=r"have changed .* realization 2"):
        sweep(channels=lambda seed, M: draw(seed + (seed == last), M))
    assert {path: path.read_bytes() for path in before} == before
    assert not sweep(channels=lambda seed, M: draw(seed, M)).failed  # Other code, same channels.


def test_a_file_that_the_function_reads_is_noticed(sweep, tmp_path):
    def model(seed, M):
        return draw(seed + int((tmp_path / "offset").read_text()), M)

    (tmp_path / "offset").write_text("0")
    sweep(channels=model)
    (tmp_path / "offset").write_text("1")
    with pytest.raises(bdris.InputError, match="have changed"):
        sweep(channels=model)


def test_a_changed_algorithm_is_refused_until_it_is_redone(sweep, solved, tmp_path):
    def scaled(share):
        return lambda channels, settings: (share * np.eye(4, 1), np.eye(channels.elements))

    sweep(schemes={"Mine": scaled(0.5)})
    assert not sweep(schemes={"Mine": scaled(0.5)}).failed
    for other in (scaled(0.6), {"function": scaled(0.5), "groups": 2}, {"groups": 2}):
        with pytest.raises(bdris.InputError, match="'Mine' has changed"):
            sweep(schemes={"Mine": other})
    solved.clear()
    redone = sweep(schemes={"Mine": scaled(1.0)}, redo=["Mine"])
    assert not solved
    assert redone.rows == sweep(out="straight", schemes={"Mine": mirror}).rows
    assert redone.rows == bdris.load_sweep(tmp_path / "out").rows


def test_under_another_python_an_algorithm_is_known_by_its_first_answer(sweep, tmp_path):
    sweep(schemes={"Mine": lambda c, s: bdris.solve(c, **UNIT)})
    record = tmp_path / "out/study.json"
    record.write_text(record.read_text().replace(sys.implementation.cache_tag, "cpython-27"))
    with pytest.raises(bdris.InputError, match="'Mine' has changed"):
        sweep(schemes={"Mine": mirror})
    assert not sweep(schemes={"Mine": lambda c, s: bdris.solve(c, **UNIT)}).failed


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("import", "# A comment\n\nimport", True),
        ("Documented", "Reworded", True),
        ("unused = 1", "unused = 2", True),
        ("x * 2", "x * 3", False),
        ("'gain': 1", "'gain': 2", False),
        ("np.ones(3)", "np.zeros(3)", False),
        ("np.sin", "np.cos", False),
        ("steps=5", "steps=6", False),
        ("self.k = 1", "self.k = 2", False),
        ("-self.k", "+self.k", False),
    ],
)
def test_what_a_fingerprint_sees(old, new, same):
    code = """import functools, numpy as np
unused = 1
config, table = {'gain': 1}, np.ones(3)
class Step:
    def __init__(self): self.k = 1
    def __call__(self): return -self.k
@functools.cache
def helper(x): return x * 2
def f(steps=5, step=Step()):
    "Documented"
    return [np.sin(helper(config['gain'])) * table + step() + f() for _ in range(steps)]
"""

    def fingerprint(text):
        exec(text, names := {"__name__": "notebook"})
        return Reach(partial(names["f"])).fingerprint

    assert (fingerprint(code) == fingerprint(code.replace(old, new, 1))) == same


def test_a_file_of_realisations_may_grow_but_not_change(sweep, tmp_path):
    def run(seeds):
        links = stacked([random_links(seed) for seed in seeds], -1)
        scipy.io.savemat(tmp_path / "c.mat", {"G": links.pop("H_ai"), **links})
        source = {"file": tmp_path / "c.mat", "map": {"H_ai": "G"}}
        study = {"schemes": ["FC"], "solver": {"noise": "0dBW"}, "channels": source}
        return bdris.sweep(study, tmp_path / "out", jobs=1, progress=False).samples("FC")[0]

    expected = [bdris.solve(draw(seed, 6), **UNIT).secrecy_rate for seed in range(5)]
    assert run(range(3)) == pytest.approx(expected[:3], abs=1e-6)
    assert run(range(5)) == pytest.approx(expected, abs=1e-6)
    with pytest.raises(bdris.InputError, match="realization 3 differs"):
        run([0, 1, 2, 9, 4])


def test_closures_and_named_files_travel_to_workers_and_to_dask(sweep, tmp_path, cli, monkeypatch):
    from distributed import LocalCluster

    (code := tmp_path / "code").mkdir()
    (code / "model.py").write_text(MODEL)
    (code / "neighbour.py").write_text(NEIGHBOUR)
    (code / "study.toml").write_text(
        'channels = "model.py:draw"\nschemes = ["FC", {Mine = "model.py:mirror"}]\n'
        'realizations = 9\n[scenario]\ngain = 0.5\n[solver]\nnoise = "0dBW"\n[vary]\nM = [2, 4]'
    )
    monkeypatch.syspath_prepend(tmp_path)  # Only so that sys.path is restored.
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        ways = [("jobs", 1), ("jobs", 2), ("scheduler", cluster.scheduler_address)]
        share, tables = 0.5, []
        for n, (option, value) in enumerate(ways):
            out = tmp_path / f"file{n}"
            assert cli("sweep", code / "study.toml", "--out", out, f"--{option}", value)[0] == 0
            closure = {"Mine": lambda c, s: (share * mirror(c, s)[0], np.eye(c.elements))}
            table = sweep(out=f"closure{n}", schemes=closure, **{"jobs": None, option: value})
            tables.append((bdris.load_sweep(out).rows, table.rows, table.failed))
    assert tables[0] == tables[1] == tables[2] and not tables[0][2]


class Unwelcome:
    def __reduce__(self):
        return int, ("not here",)


def test_what_cannot_travel_is_named(sweep):
    guest = Unwelcome()
    with pytest.raises(bdris.InputError, match=r"worker cannot rebuild .*not here"):
        sweep(channels=lambda seed, M: guest and draw(seed, M), out="guest", jobs=2)
    lock = threading.Lock()
    with pytest.raises(bdris.InputError, match=r"cannot be sent to a worker .*lock"):
        sweep(channels=lambda seed, M: lock and draw(seed, M), jobs=2)


def test_a_function_that_ignores_its_seed_is_warned_of(sweep):
    with pytest.warns(bdris.InputWarning, match="cannot be repeated"):
        sweep(channels=lambda seed, M: draw(None, M))
    with pytest.warns(bdris.InputWarning, match="every realization is the same"):
        sweep(out="fixed", channels=lambda seed, M: draw(0, M))


GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    "share", [lambda: GENERATOR.random(), lambda: np.random.rand(), np.random.rand]
)
def test_a_scheme_with_a_generator_of_its_own_is_warned_of_and_still_resumes(sweep, share):
    schemes = {"Mine": lambda c, s: (share() * mirror(c, s)[0], np.eye(c.elements))}
    with pytest.warns(bdris.InputWarning, match=r"default_rng\(settings.seed\)"):
        rows = sweep(schemes=schemes).rows
    with warnings.catch_warnings(action="ignore"):
        assert sweep(schemes=schemes).rows == rows


@pytest.mark.parametrize(
    "table",
    [
        lambda last: interp1d([4, 8], [1, last]),
        lambda last: CubicSpline([4, 8], [1, last]),
        lambda last: np.vectorize({4: 1.0, 8: last}.get),
        lambda last: np.frompyfunc(lambda M: last if M > 4 else 1, 1, 1),
    ],
)
def test_what_a_fingerprint_cannot_see_into_is_solved_again(sweep, table):
    def schemes(share):
        return {"Mine": lambda c, s: (share(c.elements) * mirror(c, s)[0], np.eye(c.elements))}

    assert sweep(schemes=schemes(table(0.5))).rows == sweep(schemes=schemes(table(0.5))).rows
    with pytest.raises(bdris.InputError, match="'Mine' has changed"):
        sweep(schemes=schemes(table(0.6)))


def test_a_label_may_be_listed_in_the_study_and_defined_beside_it(sweep):
    assert sweep({"schemes": ["Mine", "FC"]}, schemes={"Mine": mirror}).schemes == ["Mine", "FC"]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"vary": {"MM": [4]}}, {}, "neither draw nor the solver takes: 'MM'. Did you mean 'M'"),
        ({}, {"channels": lambda seed, M, power: 0}, "keeps power to itself"),
        ({}, {"channels": lambda seed, M: random_links(0)}, "returned a dict"),
        ({}, {"channels": lambda seed, M: np.random.seed(seed)}, "Seeds have 48 bits"),
        ({}, {"channels": [draw(0)] * 3}, "stored channels cannot change"),
        ({"vary": {}}, {"channels": [draw(0)]}, "asks for 3 realizations"),
        ({}, {"channels": "absent.py:draw"}, "Cannot read"),
        ({}, {"channels": "model.py"}, "does not name a function"),
        ({}, {"channels": 3}, "channels must be"),
        ({"vary": {"M": [draw]}}, {}, "cannot be recorded"),
        ({"vary": {"status": [1]}}, {}, "Choose another name"),
        ({}, {"schemes": {"FC": mirror}}, "another label"),
        ({}, {"schemes": [mirror]}, "needs a label"),
        ({}, {"schemes": {"x": {"group": 2}}}, "Did you mean 'groups'"),
        ({}, {"schemes": {"x": {"groups": 3}}}, "does not divide"),
        ({}, {"redo": ["Mine"]}, "scheme to redo"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(sweep, tmp_path, changes, options, message):
    with pytest.raises(bdris.InputError, match=message):
        sweep(changes, **options)
    assert not (tmp_path / "out").exists()


def test_labels_stay_text_in_tables_plots_and_notebooks(tmp_path):
    labels = ["=1+1", "_low", r"$\nonsense$ <b>", 'a, "b"']
    study = STUDY | {"schemes": dict.fromkeys(labels, mirror), "vary": {"M": [4], "$x_": ["$^$"]}}
    table = bdris.sweep(study, tmp_path, channels=lambda seed, **_: draw(seed), jobs=1)
    rows = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    assert [row["scheme"] for row in rows][:4] == ["'=1+1", *labels[1:]]
    shown = [text.get_text().strip() for text in table.plot().legends[0].get_texts()]
    assert shown == [label.replace("$", r"\$") for label in labels]
    assert "&lt;b&gt;" in table._repr_html_()
    assert bdris.load_sweep(tmp_path).schemes == labels


def test_a_solve_is_kept_in_about_a_hundred_bytes(sweep, tmp_path):
    sweep({"realizations": 1, "vary": {}})
    record = json.loads((tmp_path / "out/study.json").read_text())
    record["study"]["realizations"]["FC"] = 5000
    (tmp_path / "out/study.json").write_text(json.dumps(record))
    line = json.loads((tmp_path / "out/journal.jsonl").read_text())
    lines = (json.dumps(line | {"realization": n}) for n in range(5000))
    (tmp_path / "out/journal.jsonl").write_text("\n".join(lines))
    tracemalloc.start()
    table = bdris.load_sweep(tmp_path / "out")
    table.write_tables(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (table.summary()[0]["solved"], peak < 5000 * 200) == (5000, True)


def test_a_frozen_version_2_folder_opens_and_resumes(tmp_path):
    frozen = DATA / "format-2"
    folder = shutil.copytree(frozen / "sweep", tmp_path / "sweep")
    rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    rates = [float(row["secrecy_rate"]) for row in rows]
    assert [row["secrecy_rate"] for row in bdris.load_sweep(folder).rows] == rates
    lines = (folder / "journal.jsonl").read_bytes().splitlines()
    (folder / "journal.jsonl").write_bytes(b"\n".join(lines[:-1]))
    resumed = bdris.sweep(frozen / "study.toml", folder, jobs=1, progress=False).rows
    assert [row["secrecy_rate"] for row in resumed] == pytest.approx(rates, abs=1e-5)


def test_a_version_1_folder_takes_a_new_scheme_and_point(tmp_path, solved):
    folder = shutil.copytree(DATA / "format-1/sweep", tmp_path / "sweep")
    old = bdris.load_sweep(folder).rows
    text = (DATA / "format-1/study.toml").read_text().replace("[4, 8]", "[2, 4, 8]")
    (tmp_path / "study.toml").write_text(text)
    rows = bdris.sweep(tmp_path / "study.toml", folder, schemes={"Mine": mirror}, jobs=1).rows
    assert [row for row in rows if row["elements"] > 2 and row["scheme"] != "Mine"] == old
    assert len(solved) == 5


def test_the_bound_can_be_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr("pymanopt_bdris.solving.compare.upper_bound", lambda problem: 1 / 0)
    table = bdris.sweep(STUDY | {"upper_bound": False}, tmp_path, channels=draw, jobs=1)
    assert (table.failed, {row["upper_bound"] for row in table.rows}) == (0, {None})
