import json
import shutil
import sys

import numpy as np
import pytest
from support import DATA, LINKS, random_links

import pymanopt_bdris as bdris

FILES = DATA / "channel-files"
FLAGS = ("--power", "20dBW", "--noise", "-40dBm", "--groups", 2, "--streams", 2)


def rates(output):
    return [entry["secrecy_rate"] for entry in json.loads(output)["results"]]


def test_no_file_is_the_papers_scenario(cli):
    status, output, _ = cli("solve")
    assert status == 0
    assert f"{bdris.solve(bdris.Scenario().draw(0)).secrecy_rate:.6f} bits/s/Hz" in output


def test_every_setting_reaches_the_solver(cli):
    _, output, _ = cli(
        *("solve", "--json", "--scenario", "elements=8,bob=[60,1]", "--noise-eve", "-45dBm"),
        *("--csi-error", "H_ai=1e-9,H_ib=1e-7", "--seed", 3, "--starts", 2, "--groups", 4),
        *("--method", "ao", "--set", "max_rounds=2"),
    )
    channels = bdris.Scenario(elements=8, bob=(60, 1)).draw(3)
    expected = bdris.solve(
        channels, noise_eve="-45dBm", csi_error={"H_ai": 1e-9, "H_ib": 1e-7}, seed=3, starts=2,
        groups=4, method="ao", max_rounds=2,
    )  # fmt: skip
    (entry,) = json.loads(output)["results"]
    assert (entry["secrecy_rate"], entry["converged"]) == (expected.secrecy_rate, False)


def test_json_is_alone_on_standard_output(cli, tmp_path):
    out, plot = tmp_path / "new" / "r.mat", tmp_path / "r.png"
    status, output, errors = cli(
        "solve", FILES / "stack-last-axis.mat", *FLAGS, "--json", "--out", out, "--plot", plot
    )
    assert status == 0
    assert rates(output) == pytest.approx([2.890706, 2.763389, 3.772236], abs=1e-4)
    assert rates(output) == [result.secrecy_rate for result in bdris.load_results(out)]
    assert "3/3" in errors
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_all_cores_give_the_same_numbers_in_order(cli, tmp_path):
    draws = [random_links(seed) for seed in range(40)]
    np.savez(tmp_path / "c.npz", **{name: [draw[name] for draw in draws] for name in LINKS})
    command = ("solve", tmp_path / "c.npz", "--noise", "1W")
    assert rates(cli(*command, "--json")[1]) == rates(cli(*command, "--json", "--jobs", 1)[1])
    assert "and 20 more" in cli(*command, "--jobs", 1)[1]


def test_map(cli):
    names = ("--map", "H_ai=G,H_ib=Fb,H_ie=Fe", "--map", "H_ab=Hb", "--map", "H_ae=He")
    output = cli("solve", FILES / "other-names.mat", *FLAGS, *names, "--json")[1]
    assert rates(output) == pytest.approx([2.890706], abs=1e-4)


def test_no_secrecy_is_said(cli, tmp_path):
    links = random_links(0)
    np.savez(tmp_path / "c.npz", **links | {"H_ae": links["H_ab"], "H_ie": links["H_ib"]})
    status, output, _ = cli("solve", tmp_path / "c.npz", "--noise", "1W")
    assert status == 0
    assert "No secrecy is possible" in output


def test_the_input_is_never_overwritten(cli, tmp_path):
    path = shutil.copy(DATA / "format-1/result.npz", tmp_path / "in.npz")
    (tmp_path / "link.npz").symlink_to(path)
    status, _, errors = cli("solve", path, "--out", tmp_path / "link.npz")
    assert (status, "is the input file" in errors) == (2, True)
    assert path.read_bytes() == (DATA / "format-1/result.npz").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("solve", "--noise", "-40"), "--noise -40 is ambiguous"),
        (("solve", "--groups", 3), "does not divide"),
        (("solve", "--csi-error", "much"), "csi_error must be a real number"),
        (("solve", "--out", "r.csv"), "must end in .npz or .mat"),
        (("solve", "--plot", FILES / "v7.mat" / "a.png"), "not a folder"),
        (("solve", "--set", "rho"), "KEY=VALUE"),
        (("solve", "--set", "power=1"), "an argument of its own"),
        (("solve", "--scenario", "element=3"), "Did you mean 'elements'"),
        (("solve", "--jobs", 0), "jobs"),
        (("solve", FILES / "truncated.mat"), "damaged"),
        (("solve", FILES), "Cannot read"),
        (("sweep", "absent.toml", "--out", "unused"), "Cannot read absent.toml"),
        (("reproduce", "powr", "--out", "unused"), "Did you mean 'power'"),
    ],
)
def test_bad_input_is_one_line(cli, arguments, message):
    status, output, errors = cli(*arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


def test_a_slow_method_shows_its_progress_beside_clean_json(cli):
    _, output, errors = cli("solve", "--scenario", "elements=8", "--method", "p-prcgd", "--json")
    assert (len(rates(output)), errors.startswith("Run 1, round 1: ")) == (1, True)


def test_a_file_is_solved_under_a_debugger(cli):
    """A tracer that reads a frame's variables changes `locals()` while it is iterated over."""

    def debugger(frame, event, argument):
        if frame.f_code.co_name in ("solve", "load_channels", "<dictcomp>"):
            seen.extend([*frame.f_back.f_locals, *frame.f_locals])
            return debugger

    before, seen = sys.gettrace(), []
    sys.settrace(debugger)
    try:
        output = cli("solve", FILES / "v7.mat", *FLAGS, "--json")[1]
    finally:
        sys.settrace(before)
    assert "read_as" in seen and rates(output) == pytest.approx([2.890706], abs=1e-4)


def test_a_missing_argument_is_refused(cli):
    status, _, errors = cli("sweep")
    assert (status, "Missing argument" in errors) == (2, True)


def test_warming_up_again_says_nothing(cli):
    assert cli("warm-up") == (0, "", "")


def test_the_flags_for_a_hard_eve(cli):
    flags = "solve", "--scenario", "elements=4,transmit_antennas=4,bob_antennas=2", "--starts", 1
    status, output, _ = cli(
        *flags, "--power", "30dBW", "--bobs", 2, "--eve-cancels", "--eve-ball", "1%"
    )
    assert status == 0 and "Eve: cancels" in output and "in the ball: proved" in output
    (found,) = json.loads(
        cli(
            *flags,
            "--unknown-eve",
            "--outage",
            "10%",
            "--power",
            "30dBW",
            "--artificial-noise",
            2,
            "--json",
        )[1]
    )["results"]
    assert 0 < found["sampling_error"] < found["secrecy_rate"]
    assert "needs --outage" in cli(*flags, "--unknown-eve")[2]
