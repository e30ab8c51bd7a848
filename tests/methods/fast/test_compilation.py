"""Compiling and caching, each in a process of its own."""

import os
import subprocess
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from pymanopt_bdris.methods.compact.tally import Tally
from support import gaussian

import pymanopt_bdris as bdris
from pymanopt_bdris import _clock
from pymanopt_bdris.kernels import compiler
from pymanopt_bdris.kernels.stacks import adjoint_product

HARDWARE = bdris.Hardware("tree", bdris.States(bits=2))

# One small kernel stands for them all, which would take half a minute.
ONE_KERNEL = """
import numpy, pymanopt_bdris as bdris
from pymanopt_bdris.methods import acceleration
from pymanopt_bdris.methods.fast import compiler
from pymanopt_bdris.methods.fast.stacks import inner
from pymanopt_bdris.methods.general.solvers import limits
compiler.REHEARSALS[:] = [lambda: inner(*2 * [numpy.ones((1, 1, 3), complex)])]
{}
print(compiler.REHEARSALS[0](), inner.is_loaded)
"""


def started(cache, *arguments):
    environment, pipe = os.environ | {"NUMBA_CACHE_DIR": str(cache)}, subprocess.PIPE
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, env=environment, stdout=pipe, stderr=pipe, text=True)


def notices(cache, prelude="", first="bdris.warm_up()", compiled=True):
    """What running one kernel says on standard error. It must give the right answer."""
    output, said = started(cache, "-c", prelude + ONE_KERNEL.format(first)).communicate()
    assert output == f"3.0 {compiled}\n", said
    return said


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


def test_compiled_code_in_a_folder_that_cannot_be_written_to_is_used(tmp_path):
    read_only = (
        "import os, numba.core.caching as c; os.access = lambda *_: False\n"
        "def refuse(self): raise PermissionError\n"
        "for each in c.CacheImpl._locator_classes: each.ensure_cache_path = refuse"
    )
    notices(tmp_path)
    assert notices(tmp_path, read_only, first="") == ""
    next(tmp_path.rglob("*.nbi")).write_bytes(b"for another version")
    assert "is not used" in notices(tmp_path, read_only, first="", compiled=False)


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


def test_the_tally_runs_over_many_scripts_and_then_calls_the_compiler(tmp_path):
    lose = "compiler.tally().add(0.4 * compiler.tally()._compilation)"
    assert notices(tmp_path, first=lose, compiled=False) == ""
    (path,) = tmp_path.rglob("uncompiled-*.txt")
    path.write_bytes(path.read_bytes() + b"\0damaged\n")
    assert notices(tmp_path, first=lose).count("Compiling") == 1
    assert (notices(tmp_path, first=""), path.exists()) == ("", False)


def test_processes_that_expect_much_work_compile_once_between_them(tmp_path):
    script = ONE_KERNEL.format("acceleration.expect(60)")
    outputs, said = zip(
        *(each.communicate() for each in [started(tmp_path, "-c", script) for _ in "ab"]),
        strict=True,
    )
    assert outputs == ("3.0 True\n",) * 2 and "".join(said).count("Compiling") == 1


def test_with_nothing_compiled_small_work_is_done_at_once_and_is_not_timed(tmp_path):
    script = f"""
import pymanopt_bdris as bdris
print(repr(bdris.solve(bdris.Scenario().draw()).secrecy_rate))
study = {{"schemes": ["FC"], "realizations": 1}}
print(bdris.sweep(study, {str(tmp_path / "out")!r}, progress=False).samples("FC", "seconds"))
"""
    output, said = started(tmp_path, "-c", script).communicate()
    assert output == f"{bdris.solve(bdris.Scenario().draw()).secrecy_rate!r}\n[[nan]]\n"
    assert "have no time" in said and "Compiling" not in said and not [*tmp_path.rglob("*.nbc")]


@pytest.mark.parametrize(
    ("work", "is_needed"),
    [
        (lambda out: bdris.sweep({"realizations": 100}, out, progress=False), True),
        (lambda out: bdris.solve(bdris.Scenario(elements=4000).draw(), groups=1000), True),
        (lambda out: bdris.solve(bdris.Scenario().draw(), hardware=HARDWARE), True),
        (lambda out: bdris.solve(bdris.Scenario(elements=10_000).draw(), streams=1), False),
        (lambda out: bdris.solve(bdris.Scenario().draw(), 1e3, groups=4), False),
    ],
)
def test_work_that_plainly_needs_the_compiler_calls_it_at_once(
    work, is_needed, tmp_path, monkeypatch
):
    monkeypatch.setattr(compiler, "tally", lambda: Tally(None, ""))
    monkeypatch.setattr(compiler.Kernel, "is_ready", False)
    monkeypatch.setattr(compiler, "compile_all", lambda: sys.exit("compile"))
    with pytest.raises(SystemExit) if is_needed else nullcontext():
        assert work(tmp_path).converged


def test_the_clock_stands_still_while_the_compiler_is_awaited(monkeypatch):
    ticks = iter([0, 1, 2, 30, 31, 33])
    monkeypatch.setattr(_clock, "time", SimpleNamespace(perf_counter=lambda: next(ticks)))
    began = (clock := _clock._Clock()).now()
    with clock.waiting(), clock.waiting():
        pass
    assert clock.now() - began == 3
