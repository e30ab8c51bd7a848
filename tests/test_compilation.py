"""Compiling and caching, each in a process of its own."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support import gaussian

import pymanopt_bdris as bdris
from pymanopt_bdris.methods.fast.stacks import adjoint_product

ONE_KERNEL = """
import numpy
from pymanopt_bdris.methods.fast.stacks import inner
print(inner(*2 * [numpy.ones((1, 1, 3), complex)]))
"""


def notices(cache, prelude=""):
    """What running one kernel says on standard error. It must give the right answer."""
    done = subprocess.run(
        [sys.executable, "-c", prelude + ONE_KERNEL],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (0, "3.0\n"), done.stderr
    return done.stderr


def test_a_kernel_rounds_exactly_as_its_source_is_written():
    """So every compiled copy of it agrees, whether fresh or cached, on any processor."""
    a, b = gaussian(np.random.default_rng(0), 2, 1, 1, 1000)
    lanes = np.zeros(4)
    for x, y in zip(a.view(float).reshape(-1, 4), b.view(float).reshape(-1, 4), strict=True):
        lanes += x * y
    assert adjoint_product(a, b).item().real == (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])


def test_compiling_is_announced_and_works_with_nowhere_to_cache(tmp_path):
    nowhere = "import numba.core.caching as c; c.CacheImpl._locator_classes = []"
    said = notices(tmp_path, nowhere)
    assert "Compiling the fast solver" in said
    assert "NUMBA_CACHE_DIR" in said


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
def test_a_cache_that_cannot_be_written_is_reported(tmp_path):
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert "Cannot keep the compiled solver" in notices(tmp_path, full_disk)


def test_a_damaged_cache_is_rebuilt(tmp_path):
    notices(tmp_path)
    for pattern, damage in [
        ("*.nbc", lambda data: data.replace(b"\x7fELF", b"\0\0\0\0").replace(b"BC", b"??")),
        ("*.nbi", lambda data: data[:40]),
    ]:
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert "Compiling" in notices(tmp_path)
    assert notices(tmp_path) == ""


def test_a_later_process_compiles_nothing(small):
    bdris.solve(small)
    done = subprocess.run(
        [sys.executable, "-m", "pymanopt_bdris", "solve"], capture_output=True, check=True
    )
    assert done.stderr == b""
