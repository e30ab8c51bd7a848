"""Channel files laid out as published RIS code lays them out."""

import json
import pickle
import shutil
import struct
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, LINKS, assert_same, cell, gaussian, random_links, stacked

import pymanopt_bdris as bdris

FILES = DATA / "channel-files" / "as-saved"
DRAWS = [random_links(seed) for seed in range(5)]
SAMPLES = [10.68296, 7.82760, 11.74717, 12.05474, 11.63097]


@pytest.mark.parametrize(
    ("name", "flags", "rates"),
    [
        ("no-eve.mat", "--map H_ab=link.direct,H_ai=fwd,H_ib=back,H_ae=none,H_ie=none", [21.49786]),
        ("users-in-rows.mat",
         "--map H_ai=G,H_ab=Hd(1,:),H_ib=Hr(1,:),H_ae=Hd(2,:),H_ie=Hr(2,:)", [12.18669]),
        ("users-in-rows.mat",
         "--map H_ai=G,H_ab=Hd[0],H_ib=Hr[:1,:],H_ae=Hd[-1],H_ie=Hr(end,:)", [12.18669]),
        ("columns.mat", "--map H_ai=G,H_ab=hb',H_ae=he',H_ib=fb',H_ie=fe.'", [12.34450]),
        ("columns.mat", "--map H_ai=G,H_ab=hb.H,H_ae=he.H,H_ib=fb.H,H_ie=fe.T", [12.34450]),
        ("samples-in-rows.npz", "--two-d stacked --stack-axis first", SAMPLES),
        ("samples-in-rows.npz", "--two-d stacked", SAMPLES),
        ("singleton-axes.npz", "", [11.45477]),
        ("real-and-imaginary-planes.npz", "--complex-axis last", [12.25564]),
        ("real-and-imaginary-planes.npz", "--complex-axis 2", [12.25564]),
        ("a-file-per-link", "", [8.23016]),
        ("one-incident-link.npz", "--map H_ae=none,H_ie=none",
         [7.99907, 7.92196, 7.16547, 8.59484, 8.11809]),
    ],
)  # fmt: skip
def test_layouts(cli, name, flags, rates):
    status, output, errors = cli("solve", FILES / name, *flags.split(), "--json")
    assert (status, "Warning" in errors) == (0, False)
    found = [entry["secrecy_rate"] for entry in json.loads(output)["results"]]
    assert found == pytest.approx(rates, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("no-eve.mat", "--map H_ab=direct,H_ai=fwd,H_ib=back",
         "(1x1), link.direct (2x3). Choose with --map H_ab=link.direct "),
        ("no-eve.mat", "--map H_ab=link.direct,H_ai=fwd,H_ib=back", "--map H_ae=none,H_ie=none"),
        ("columns.mat", "--map H_ai=G,H_ab=hb,H_ae=he,H_ib=fb,H_ie=fe", "NAME' is the conjugate"),
        ("samples-in-rows.npz", "--stack-axis first", "add --two-d stacked"),
        ("samples-in-rows.npz", "--two-d stacked --stack-axis last", "number of realisations"),
        ("real-and-imaginary-planes.npz", "--two-d stacked", "no 2-D link"),
        ("real-and-imaginary-planes.npz", "--complex-axis first", "length 2"),
        ("real-and-imaginary-planes.npz", "--complex-axis middle", "first, last, or its number"),
        ("one-link.csv", "", "such as CSV"),
        ("a-file-per-link/H_ai.npy", "", "lone .npy"),
        ("link-in-a-table.mat", "", "H_ai is a MATLAB table"),
        ("version-4.mat", "", "version 4"),
    ],
)  # fmt: skip
def test_refusals(cli, name, flags, message):
    status, _, errors = cli("solve", FILES / name, *flags.split())
    assert (status, "damaged" in errors) == (2, False)
    assert message in errors


def test_two_real_planes_are_solved_with_a_warning(cli):
    _, output, errors = cli("solve", FILES / "real-and-imaginary-planes.npz", "--json")
    assert len(json.loads(output)["results"]) == 2
    assert errors.count("Warning") == errors.count("--complex-axis last") == 1


def test_planes_beside_realisations(load):
    planes = {name: np.stack([H.real, H.imag], 1) for name, H in stacked(DRAWS, 0).items()}
    with pytest.raises(bdris.InputError, match="name it with --complex-axis"):
        load(planes, ".npz")
    assert_same(load(planes, ".npz", complex_axis=1), DRAWS)
    with pytest.raises(bdris.InputError, match="joins real numbers"):
        load({name: H + 0j for name, H in planes.items()}, ".npz", complex_axis=1)


@given(
    sizes=st.tuples(*[st.integers(1, 3)] * 4),
    spare=st.sets(st.integers(0, 6), min_size=5, max_size=5),
)
def test_singleton_axes_anywhere(tmp_path_factory, sizes, spare):
    links = random_links(0, *sizes)
    path = tmp_path_factory.getbasetemp() / "singletons.npz"
    np.savez(
        path,
        **{name: np.expand_dims(H, sorted(spare)) for name, H in links.items()},
    )
    assert_same(bdris.load_channels(path), [links])


@pytest.mark.parametrize("name", LINKS)
def test_a_link_with_one_realisation_serves_all(load, name):
    expected = [draw | {name: DRAWS[0][name]} for draw in DRAWS]
    for axis in (0, -1):
        one = np.expand_dims(DRAWS[0][name], axis)
        assert_same(load(stacked(DRAWS, axis) | {name: one}, ".npz"), expected)
    cells = {
        link: cell([draw[link] for draw in DRAWS[: 1 if link == name else 5]]) for link in LINKS
    }
    assert_same(load(cells), expected)


def test_a_further_axis_among_singletons_is_not_silently_realisations(load):
    variables = {name: H[None, :, None] for name, H in stacked(DRAWS, -1).items()}
    with pytest.warns(bdris.InputWarning, match="If it counts paths"):
        assert_same(load(variables, ".npz"), DRAWS)
    assert_same(load(variables, ".npz", names={n: f"{n}[...,3]" for n in LINKS}), DRAWS[3:4])


@pytest.mark.parametrize("axis", [0, -1])
def test_a_transpose_turns_each_realisation(load, axis):
    turned = [{name: H.conj().T for name, H in draw.items()} for draw in DRAWS]
    names = {name: f"{name}'" for name in LINKS}
    assert_same(load(stacked(turned, axis), names=names), DRAWS)
    assert_same(load({name: cell([d[name] for d in turned]) for name in LINKS}, names=names), DRAWS)


def by_user(draw):
    return [(draw["H_ab"], draw["H_ib"]), (draw["H_ae"], draw["H_ie"])]


def test_cells_and_struct_arrays_of_users(load):
    draw, grid = DRAWS[0], np.empty((5, 2), object)
    users = np.array(by_user(draw), [("d", object), ("r", object)])
    for row, each in enumerate(DRAWS):
        grid[row, 0], grid[row, 1] = each["H_ab"], each["H_ae"]
    variables = {"G": draw["H_ai"], "users": users, "Hr": cell(users["r"]), "grid": grid}
    fixed = {"H_ai": "G", "H_ib": "Hr{1}", "H_ie": "Hr[1]"}
    names = fixed | {"H_ab": "users(1).d", "H_ae": "users(2).d"}
    assert_same(load(variables, names=names), [draw])
    series = [draw | {"H_ab": each["H_ab"], "H_ae": each["H_ae"]} for each in DRAWS]
    assert_same(load(variables, names=fixed | {"H_ab": "grid{:,1}", "H_ae": "grid{:,2}"}), series)


def test_rows_of_every_cell_and_of_a_stack(load):
    rows = [np.vstack([draw["H_ab"], draw["H_ae"]]) for draw in DRAWS]
    others = {name: H for name, H in stacked(DRAWS, -1).items() if name not in LINKS[:2]}
    names = {"H_ab": "Hd{:}(1:3,:)", "H_ae": "Hd(4:end,:)"}
    assert_same(load(others | {"Hd": cell(rows)}, names=names), DRAWS)
    names = {"H_ab": "Hd(1:3,:,:)", "H_ae": "Hd[3:]"}
    assert_same(load(others | {"Hd": np.stack(rows, -1)}, names=names), DRAWS)


def test_a_field_named_h_is_not_a_transpose(load):
    variables = DRAWS[0] | {"sim": {"H": DRAWS[1]["H_ai"]}}
    assert_same(load(variables, names={"H_ai": "sim.H"}), [DRAWS[0] | {"H_ai": DRAWS[1]["H_ai"]}])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("H_ab(0,:)", "count from 1"),
        ("H_ab[3]", "counts from 0"),
        ("H_ab(1)", "one subscript for each axis of 3x4"),
        ("H_ab(k,:)", "not understood"),
        ("H_ab[::0]", "not understood"),
        ("H_ab[2:1]", "selects nothing"),
        ("H_ab{1}", "plain array"),
        ("H_ab(1,:", "Found no"),
        ("2*H_ab", "Found no"),
    ],
)
def test_bad_subscripts(load, text, message):
    with pytest.raises(bdris.InputError, match=message):
        load(DRAWS[0], names={"H_ab": text})


def test_a_stack_axis_that_matlab_dropped_is_allowed_with_a_warning(load):
    with pytest.warns(bdris.InputWarning, match="nothing to count"):
        assert_same(load(DRAWS[0], stack_axis="last"), DRAWS[:1])


def test_a_folder_of_mixed_files(tmp_path):
    for name in LINKS[:3]:
        np.save(tmp_path / f"{name}.npy", DRAWS[0][name])
    scipy.io.savemat(tmp_path / "H_ib.mat", {"data": DRAWS[0]["H_ib"]})
    (tmp_path / "H_ie.npy").write_bytes(b"\x93NUMPY")
    (tmp_path / "._H_ab.npy").write_bytes(b"\0\5\26\7")
    with pytest.raises(bdris.InputError, match="H_ie cannot be read"):
        bdris.load_channels(tmp_path)
    np.save(tmp_path / "H_ie.npy", DRAWS[0]["H_ie"])
    assert_same(bdris.load_channels(tmp_path), DRAWS[:1])
    shutil.copy(tmp_path / "H_ib.mat", tmp_path / "H_ab.mat")
    with pytest.raises(bdris.InputError, match="Two files are named H_ab"):
        bdris.load_channels(tmp_path)


@pytest.mark.parametrize(
    ("member", "message"),
    [("archive/data.pkl", "PyTorch"), ("[Content_Types].xml", "spreadsheet"), ("a.txt", "Unpack")],
)
def test_other_archives_are_named(tmp_path, member, message):
    with zipfile.ZipFile(tmp_path / "channels", "w") as archive:
        archive.writestr(member, "")
    with pytest.raises(bdris.InputError, match=message):
        bdris.load_channels(tmp_path / "channels")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pickle.dumps(gaussian(np.random.default_rng(0), 2)), "pickle"),
        ("1;2".encode("utf-16"), "CSV"),
    ],
)
def test_other_files_are_named(tmp_path, data, message):
    (tmp_path / "channels").write_bytes(data)
    with pytest.raises(bdris.InputError, match=message):
        bdris.load_channels(tmp_path / "channels")


def test_a_table_in_a_v7_file(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    path = tmp_path / "channels.mat"
    scipy.io.savemat(path, {name: H for name, H in DRAWS[0].items() if name != "H_ai"})
    names = b"".join(element(1, text) for text in (b"H_ai", b"MCOS", b"table"))
    opaque = element(6, struct.pack("<II", 17, 0)) + names + element(14, b"")
    path.write_bytes(path.read_bytes() + element(14, opaque))
    with pytest.raises(bdris.InputError, match="H_ai is a MATLAB table"):
        bdris.load_channels(path)


@pytest.mark.skipif(sys.platform == "win32", reason="HDF5 locks otherwise there")
def test_a_locked_file_is_neither_damaged_nor_overwritten(tmp_path, small, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    path = shutil.copy(DATA / "channel-files/v73.mat", tmp_path)
    code = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(bdris.InputError, match="locked by another program"):
            bdris.load_channels(path)
        with pytest.raises(bdris.InputError, match="is locked, and is not overwritten"):
            bdris.save_results(path, bdris.solve(small))
        holder.communicate(b"\n")


@pytest.mark.parametrize("count", [20, 8])
def test_a_transposed_link_with_a_column_for_each_realisation(load, count):
    rng, names = np.random.default_rng(0), dict.fromkeys(LINKS) | {"H_ai": "G", "H_ib": "h'"}
    G, h = gaussian(rng, 8, 4, count), gaussian(rng, 8, count)
    with pytest.raises(bdris.InputError, match="--two-d stacked"):
        load({"G": G, "h": h}, names=names)
    for saved in [h, h.T][: 1 + (count != 8)]:
        loaded = load({"G": G, "h": saved}, names=names, two_d="stacked")
        np.testing.assert_array_equal([each.H_ib[0] for each in loaded], h.conj().T)
    (first, *_) = load({"G": G, "h": h}, names=names, two_d="shared")
    np.testing.assert_array_equal(first.H_ib, h.conj().T)
