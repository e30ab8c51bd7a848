import io
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, LINKS, assert_same, cell, random_links, stacked

import pymanopt_bdris as bdris

FILES = DATA / "channel-files"
ONE, THREE = [2.890706], [2.890706, 2.763389, 3.772236]
OTHER_NAMES = {"H_ai": "G", "H_ib": "Fb", "H_ie": "Fe", "H_ab": "Hb", "H_ae": "He"}
DRAWS = [random_links(seed) for seed in range(5)]


def rates(path, *names):
    realisations = bdris.load_channels(path, *names)
    return [bdris.solve(channels, "20dBW", groups=2).secrecy_rate for channels in realisations]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *((name, ONE) for name in ("clean.npz", "v6.mat", "v7.mat", "v73.mat", "single.mat")),
        *((name, ONE) for name in ("struct.mat", "workspace-other-spelling.mat")),
        *((name, THREE) for name in ("stack-first-axis.npz", "stack-last-axis.mat")),
        *((name, THREE) for name in ("cell-per-realisation.mat", "struct-array.mat")),
        *((f"v73-{form}.mat", THREE) for form in ("cells", "stack-in-struct", "struct-array")),
        ("empty-direct.mat", [1.537550]),
        ("v73-empty-direct.mat", [1.537550]),
        ("sparse.mat", ONE),
        ("one-antenna-vectors.npz", [3.709429]),
    ],
)
def test_files_as_users_save_them(name, expected):
    assert rates(FILES / name) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("octave-text.mat", "save -v7"),
        ("other-names.mat", r"G \(8x6\).*--map H_ab=NAME"),
        ("transposed.mat", "H_ai is 6x8 but the other links need 8x6"),
        ("nan.mat", r"H_ib\[1, 2\]"),
        ("truncated.mat", "truncated.mat is damaged"),
        ("pickled-object.npz", "never loaded"),
        ("absent.mat", "Cannot read"),
    ],
)
def test_broken_files(name, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.load_channels(FILES / name)


def test_other_names_either_way_round():
    for names in (OTHER_NAMES, {variable: link for link, variable in OTHER_NAMES.items()}):
        assert rates(FILES / "other-names.mat", names) == pytest.approx(ONE, abs=1e-4)


def test_cells_of_structs_in_a_struct(load):
    assert_same(load({"run": {"note": "text", "draws": cell(DRAWS)}}), DRAWS)


def test_two_candidates_need_a_choice(load):
    variables = {"estimate": DRAWS[0], "truth": DRAWS[1]}
    with pytest.raises(bdris.InputError, match=r"estimate\.H_ab \(3x4\), truth\.H_ab .*--map"):
        load(variables)
    assert_same(load(variables, names={name: f"truth.{name}" for name in LINKS}), DRAWS[1:2])


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
@pytest.mark.parametrize("axis", [0, -1])
def test_a_stack_with_a_shared_link_and_a_blocked_one(load, suffix, axis):
    fixed = {"H_ai": DRAWS[0]["H_ai"], "H_ab": 0}
    assert_same(load(stacked(DRAWS, axis) | fixed, suffix), [draw | fixed for draw in DRAWS])


def test_a_missing_direct_link_is_blocked_only_when_told(load):
    variables = {name: DRAWS[0][name] for name in LINKS[1:]}
    with pytest.raises(bdris.InputError, match="--map H_ab=none"):
        load(variables)
    assert not load(variables, names={"H_ab": "none"})[0].H_ab.any()


def test_an_ambiguous_axis_is_never_guessed(load):
    draws = [random_links(seed, 3, 3, 3, 3) for seed in range(3)]
    with pytest.raises(bdris.InputError, match="--stack-axis first or --stack-axis last"):
        load(stacked(draws, -1))
    assert_same(load(stacked(draws, -1), stack_axis="last"), draws)


def test_stacked_vectors_are_never_taken_for_more_antennas(load):
    draws = [random_links(seed, Nb=1, Ne=1) for seed in range(5)]
    first, last = ({k: H.squeeze() for k, H in stacked(draws, axis).items()} for axis in (0, -1))
    with pytest.raises(bdris.InputError, match="--two-d shared or --two-d stacked"):
        load(first, ".npz")
    assert_same(load(first, ".npz", two_d="stacked"), draws)
    assert_same(load(last), draws)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"H_ab": cell([DRAWS[0]["H_ab"]] * 2)}, "H_ab has 2, H_ae has 5"),
        ({"H_ai": stacked(DRAWS, 0)["H_ai"].mT}, "first axis: H_ai is 4x6.*transposed"),
        ({"H_ai": np.ones((2, 2, 2, 2))}, "too many axes"),
        ({"H_ie": np.where(np.arange(5) == 3, np.nan, np.ones((6, 2, 5))).T}, "Realisation 4 of 5"),
    ],
)
def test_bad_stacks(load, change, message):
    with pytest.raises(bdris.InputError, match=message):
        load(stacked(DRAWS, 0) | change)


def test_an_unrelated_pickle_is_left_alone(load):
    assert_same(load(DRAWS[0] | {"notes": np.array({"by": "hand"})}, ".npz"), DRAWS[:1])


def mat73(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name in LINKS:
            file[name] = DRAWS[0][name].T
        del file["H_ai"]
        fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def test_sparse_in_v73(tmp_path):
    matrix = scipy.sparse.csc_array(np.triu(DRAWS[0]["H_ai"].real))

    def fill(file):
        group = file.create_group("H_ai")
        group.attrs["MATLAB_sparse"] = 6
        group["data"], group["ir"], group["jc"] = matrix.data, matrix.indices, matrix.indptr

    loaded = bdris.load_channels(mat73(tmp_path / "a.mat", fill))
    assert_same(loaded, [DRAWS[0] | {"H_ai": matrix.toarray()}])


def test_a_complex_type_with_a_damaged_layout_is_not_read(tmp_path):
    layout = np.dtype([("real", "<f8"), ("imag", "<f4")])
    path = mat73(tmp_path / "a.mat", lambda file: file.create_dataset("H_ai", (4, 6), layout))
    with pytest.raises(bdris.InputError, match="neither real nor complex"):
        bdris.load_channels(path)


def test_declared_sizes_are_refused_before_allocating(tmp_path, load):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        for name in LINKS:
            archive.writestr(f"{name}.npy", header.getvalue())
    mat73(
        tmp_path / "b.mat",
        lambda file: file.create_dataset("H_ai", (10**6, 10**6), float, chunks=True),
    )
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 1))
    start = (FILES / "v7.mat").read_bytes()[:128]
    (tmp_path / "c.mat").write_bytes(start + struct.pack("<II", 15, len(packed)) + packed)
    for name in ("a.npz", "b.mat", "c.mat"):
        with pytest.raises(bdris.InputError, match="past the limit"):
            bdris.load_channels(tmp_path / name)
    with pytest.raises(bdris.InputError, match="past the limit"):
        load(DRAWS[0] | {"H_ai": scipy.sparse.csc_array((10**9, 4))})


@pytest.mark.parametrize("name", ["v6.mat", "v7.mat", "clean.npz"])
@given(where=st.floats(0, 1, exclude_max=True), byte=st.integers(0, 255), cut=st.booleans())
def test_damage_gives_a_message_or_the_right_shapes(tmp_path_factory, name, where, byte, cut):
    data = bytearray((FILES / name).read_bytes())
    at = int(where * len(data))
    data[at] = byte
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(data[:at] if cut else data)
    try:
        (channels,) = bdris.load_channels(path)
    except bdris.InputError as error:
        assert name in str(error)
    else:
        assert channels.H_ai.shape == (8, 6)
