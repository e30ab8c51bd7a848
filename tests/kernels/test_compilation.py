"""Compiling and caching, each in a process of its own."""

import os
import re
import subprocess
import sys
import time
from contextlib import nullcontext, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT, gaussian

import pymanopt_bdris as bdris
from pymanopt_bdris import _clock
from pymanopt_bdris.kernels import compiler
from pymanopt_bdris.kernels.stacks import adjoint_product
from pymanopt_bdris.methods.compact.curvature import directions_at
from pymanopt_bdris.methods.compact.descent import descend
from pymanopt_bdris.methods.general.bfgs import advance

# One small kernel stands for them all, which would take a minute.
ONE_KERNEL = """
import math, time, numpy, pymanopt_bdris as bdris
from pymanopt_bdris.kernels import compiler, waiting
from pymanopt_bdris.kernels.stacks import inner
def call(): return inner(*2 * [numpy.ones((1, 1, 3), complex)])
def now():
    with waiting.expecting(math.inf): call()
def lose(seconds):
    call(); compiler._BACKLOG.add(seconds); time.sleep(0.3)
def change_over():
    lose(1)
    for _ in range(600):
        if call() == 3 and inner._kinds: return True
        time.sleep(0.1)
{}
print(call(), bool(inner._kinds))
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))"
NOWHERE = "import numba.core.caching as c; c.CacheImpl._locator_classes = []"
posix = pytest.mark.skipif(sys.platform != "linux", reason="limits files and looks at processes")


def started(cache, *arguments, **changes):
    """Each cache stands for a machine of its own."""
    own = {"NUMBA_CACHE_DIR": str(cache), "TMPDIR": str(cache), "BDRIS_BACKGROUND_COMPILE": "1"}
    command, pipe = [sys.executable, *map(str, arguments)], subprocess.PIPE
    return subprocess.Popen(
        command, env=os.environ | own | changes, stdout=pipe, stderr=pipe, text=True
    )


def compilers(cache):
    """The background processes that work for this cache."""
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            found += [path] * bool(re.search(f"kernels.background.{cache}/", path.read_text()))
    return found


def assert_ends(cache):
    deadline = time.monotonic() + 60
    while compilers(cache):
        assert time.monotonic() < deadline
        time.sleep(0.1)


def notices(cache, prelude="", first="now()", compiled=True, **changes):
    """What running one kernel says on standard error. It must give the right answer."""
    output, said = started(cache, "-c", prelude + ONE_KERNEL.format(first), **changes).communicate()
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
    said = notices(tmp_path, NOWHERE)
    assert "Compiling the solver" in said
    assert "NUMBA_CACHE_DIR" in said


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
def test_a_cache_that_cannot_be_written_is_reported(tmp_path):
    assert "Cannot keep the compiled solver" in notices(tmp_path, FULL_DISK.format(100))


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


@posix
def test_the_background_compiler_outlives_a_short_script_but_not_its_work(tmp_path):
    assert notices(tmp_path, first="lose(0.1)", compiled=False) == ""
    said = notices(tmp_path, first="call(); compiler._BACKLOG.add(1)", compiled=False)
    assert "in the background" in said and "BDRIS_BACKGROUND_COMPILE=0" in said
    assert_ends(tmp_path)
    assert notices(tmp_path, first="") == ""


@posix
def test_several_processes_change_over_and_share_one_compiler(tmp_path):
    running, most = [started(tmp_path, "-c", ONE_KERNEL.format("change_over()")) for _ in "abc"], 0
    while any(each.poll() is None for each in running):
        most = max(most, len(compilers(tmp_path)))
        time.sleep(0.02)
    outputs, said = zip(*(each.communicate() for each in running), strict=True)
    assert outputs == ("3.0 True\n",) * 3 and most == 1 and "can take a minute" not in "".join(said)
    assert_ends(tmp_path)


@posix
@pytest.mark.slow
@pytest.mark.parametrize(
    "pool",
    [
        "import multiprocessing as m; m.get_context('spawn').Pool(1).apply(exec, work)",
        "import joblib; joblib.Parallel(2)([joblib.delayed(exec)(*work)] * 2)",
        "import distributed as d; c = d.Client(n_workers=1, dashboard_address=None); "
        "c.submit(exec, *work).result(); c.close()",
    ],
    ids=["spawn", "joblib", "dask"],
)
def test_workers_change_over_too(tmp_path, pool):
    work = ONE_KERNEL.format("assert change_over(); print = lambda *_: None"), {}
    said = notices(tmp_path, first=f"work = {work!r}; {pool}")
    assert "in the background" in said and "can take a minute" not in said
    assert_ends(tmp_path)


@posix
@pytest.mark.parametrize(
    ("prelude", "changes"),
    [("", {"BDRIS_BACKGROUND_COMPILE": "0"}), (NOWHERE, {}), (FULL_DISK.format(100), {})],
)
def test_with_no_background_compiler_a_process_waits_once_that_pays(tmp_path, prelude, changes):
    assert notices(tmp_path, prelude, "lose(5)", compiled=False, **changes) == ""
    assert not compilers(tmp_path) and not [*tmp_path.rglob("*.partial")]
    assert "can take a minute" in notices(tmp_path, prelude, "lose(50)", **changes)


@posix
def test_the_background_compiler_ends_if_it_cannot_keep_its_work(tmp_path):
    said = notices(tmp_path, FULL_DISK.format(4000), "call(); compiler._BACKLOG.add(1)", False)
    assert "in the background" in said
    assert_ends(tmp_path)
    assert not [*tmp_path.rglob("*.nbc")]


def test_an_edit_recompiles_only_the_kernels_that_call_what_changed(monkeypatch):
    def with_edit(name):
        monkeypatch.setattr(
            Path, "read_bytes", lambda path: read(path) + b"#" * (path.name == name)
        )
        return [compiler.fingerprint(each.py_func) for each in (descend, advance)]

    read = Path.read_bytes
    before = with_edit("")
    for name, is_changed in [
        ("reflection.py", [True, False]),
        ("named_kernels.py", [False, True]),
        ("columns.py", [True, True]),
        ("switching.py", [False, False]),
    ]:
        assert [x != y for x, y in zip(before, with_edit(name), strict=True)] == is_changed


def test_processes_that_expect_much_work_compile_once_between_them(tmp_path):
    script = ONE_KERNEL.format("now()")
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
    output, said = started(tmp_path, "-c", script, BDRIS_BACKGROUND_COMPILE="0").communicate()
    assert output == f"{bdris.solve(bdris.Scenario().draw()).secrecy_rate!r}\n[[nan]]\n"
    assert "have no time" in said and "Compiling" not in said and not [*tmp_path.rglob("*.nbc")]


def test_the_readmes_example_never_waits_for_the_compiler_and_its_limit_binds(tmp_path):
    script = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    output, said = started(tmp_path, "-c", script, BDRIS_BACKGROUND_COMPILE="0").communicate()
    assert "binds" in output and not said and not [*tmp_path.rglob("*.nbc")]


@pytest.mark.parametrize(
    ("work", "waits"),
    [
        (lambda: bdris.sweep({"realizations": 100}, jobs=1, progress=False), True),
        (lambda: bdris.solve(bdris.Scenario(elements=4000).draw(), groups=1000), True),
        (lambda: bdris.solve(bdris.Scenario(elements=10_000).draw(), streams=1), False),
        (lambda: bdris.solve(bdris.Scenario().draw(), 1e3, groups=4), False),
    ],
)
def test_only_work_that_plainly_needs_the_compiler_waits_for_it(work, waits, monkeypatch):
    def load(kernel, arguments):
        if compiler.THREAD.compiles_at_once or kernel.is_urgent:
            raise KeyboardInterrupt

    monkeypatch.setattr(compiler.Kernel, "_load", load)
    monkeypatch.setattr(compiler, "_BACKLOG", compiler._Backlog())
    for each in (descend, directions_at):
        monkeypatch.setattr(each, "_kinds", set())
        monkeypatch.setattr(each, "is_urgent", False)
    with pytest.raises(KeyboardInterrupt) if waits else nullcontext():
        assert work().converged


def test_the_clock_stands_still_while_the_compiler_is_awaited(monkeypatch):
    ticks = iter([0, 1, 2, 30, 31, 33])
    monkeypatch.setattr(_clock, "time", SimpleNamespace(perf_counter=lambda: next(ticks)))
    began = (clock := _clock._Clock()).now()
    with clock.waiting(), clock.waiting():
        pass
    assert clock.now() - began == 3


def test_a_blas_that_scipy_loads_late_is_held_to_one_thread_too(tmp_path):
    script = """
from threadpoolctl import threadpool_info, threadpool_limits
from pymanopt_bdris._threads import single_blas_thread
with single_blas_thread(): pass
import scipy.linalg
with threadpool_limits(2), single_blas_thread():
    print({each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"})
"""
    assert started(tmp_path, "-c", script).communicate()[0] == "{1}\n"
