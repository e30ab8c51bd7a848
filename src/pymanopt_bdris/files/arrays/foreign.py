"""Naming the formats that are not read, with what to do about each."""

import struct

HDF5 = b"\x89HDF"
NPY = b"\x93NUMPY"

_SAVEZ = 'numpy.savez("channels.npz", H_ab=..., H_ae=..., H_ai=..., H_ib=..., H_ie=...)'
_SAVE = "save -v7 channels.mat"
OCTAVE = (
    "This looks like one of Octave's own formats, not a MAT-file. In Octave, save it again with: "
    + _SAVE
)
_SPREADSHEET = (
    "This is a spreadsheet, which is not read. Read the links with readmatrix or "
    f"pandas.read_excel, and save them with {_SAVE} or with {_SAVEZ}"
)


def foreign_file(head: bytes) -> str:
    """Why a file that begins with these bytes is not read."""
    if not head:
        return "The file is empty."
    if head.startswith(NPY):
        return (
            "This is a lone .npy array, and there are five links. Put one file per link in a "
            f"folder and give that folder, or save them together with {_SAVEZ}"
        )
    if head.startswith((b"Octave-1-", b"\x1f\x8b", b"# Created by Octave", b"# name:")):
        return OCTAVE
    if _is_mat4(head):
        return f"This is a MAT-file of version 4. Load it, and save it again with: {_SAVE}"
    if head[0] == 0x80 and head[1:2] in (b"\2", b"\3", b"\4", b"\5"):
        return (
            "This is a Python pickle or an old PyTorch file, which is never loaded because it can "
            f"run code. Load it yourself, and save the links with {_SAVEZ}"
        )
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return _SPREADSHEET
    if head.startswith((b"\xff\xfe", b"\xfe\xff")) or not set(head) & set(range(9)):
        return (
            "This is text, such as CSV, which has no agreed form for five complex matrices. Read "
            f"each link with readmatrix or numpy.loadtxt, and save them with {_SAVE} or with "
            f"{_SAVEZ}"
        )
    return (
        "This is neither a .npz archive nor a MAT-file (v5 to v7.3) nor HDF5, or it is damaged. "
        f"Save the five links with numpy.savez, or with: {_SAVE}"
    )


def foreign_archive(members: list[str]) -> str:
    """Why a zip archive with these members is not read, or nothing if it is a .npz."""
    if not members or any(name.endswith(".npy") for name in members):
        return ""
    if any(name.endswith("data.pkl") for name in members):
        return (
            "This is a PyTorch (.pt) file, which is never loaded because it can run code. Load it "
            f"with torch.load, then pass the tensors to Channels or save them with {_SAVEZ}"
        )
    if "[Content_Types].xml" in members or "mimetype" in members:
        return _SPREADSHEET
    return "This is a zip archive with no NumPy arrays in it. Unpack it first."


def _is_mat4(head: bytes) -> bool:
    """Version 4 has no signature: it starts with a type, a size, a flag and a name's length."""
    for order in "<>" if len(head) >= 20 else "":
        kind, _, _, is_complex, name = struct.unpack_from(f"{order}5I", head)
        if kind % 1000 < 53 and kind < 5000 and is_complex <= 1 and 1 < name <= 64:
            return True
    return False
