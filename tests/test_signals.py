"""Real signals, in a process of their own, since the fault to guard against is a crash."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from support import random_links, stacked

import pymanopt_bdris as bdris
from pymanopt_bdris.cli import solve as command

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

# Each kind of solve is repeated until its signal comes, at whatever line it has then reached.
INTERRUPTED = """
import os, signal, threading, time, pymanopt_bdris as bdris
signal.signal(signal.SIGINT, signal.default_int_handler)
bdris.warm_up()
bits = bdris.Hardware("tree", bdris.States(bits=2))
for scenario, options in [
    ({"elements": 1024}, {"group_size": 4}),
    ({"subcarriers": 16, "elements": 32}, {"group_size": 4}),
    ({"bobs": 2, "bob_sectors": [0, 1]}, {"group_size": 2}),
    ({"elements": 16}, {"hardware": bits}),
    ({"alices": 2, "elements": 16}, {"access": "sic"}),
]:
    channels = bdris.Scenario(**scenario, rician_factor=0).draw(0)
    first = bdris.solve(channels, **options, streams=1, starts=1).secrecy_rate
    for delay in (0.011, 0.023, 0.037, 0.051):
        try:
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
            while True:
                bdris.solve(channels, **options, streams=2)
        except KeyboardInterrupt:
            print(end="+")
    assert bdris.solve(channels, **options, streams=1, starts=1).secrecy_rate == first
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""


def test_ctrl_c_in_a_compiled_solve_is_a_keyboard_interrupt_and_harms_no_later_solve():
    run = subprocess.run(
        [sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, timeout=200
    )
    assert (run.returncode, run.stdout) == (0, "+" * 20), run.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_after_the_last_solve_waits_for_the_save(cli, tmp_path, monkeypatch, number):
    def save_results(*arguments, **options):
        signal.raise_signal(number)
        return bdris.save_results(*arguments, **options)

    monkeypatch.setattr(command, "save_results", save_results)
    np.savez(tmp_path / "c.npz", **stacked([random_links(seed) for seed in range(3)], 0))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        status = cli("solve", tmp_path / "c.npz", "--noise", "1W", "--out", tmp_path / "r.npz")[0]
    finally:
        signal.signal(signal.SIGINT, before)
    assert (status, len(bdris.load_results(tmp_path / "r.npz"))) == (130, 3)


KEEPS_C_HANDLERS = """
import ctypes, faulthandler, signal, pymanopt_bdris as bdris
def actions():
    found = {number: (ctypes.c_int64 * 64)() for number in (signal.SIGINT, signal.SIGALRM)}
    for number, action in found.items():
        ctypes.CDLL(None).sigaction(number, None, action)
    return [(action[0], action[17] & 0xFFFFFFFF) for action in found.values()]
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGALRM, print)
signal.siginterrupt(signal.SIGALRM, False)
faulthandler.register(signal.SIGINT)
before, during = actions(), []
bdris.solve(bdris.Scenario(elements=4).draw(), callback=lambda _: during.append(actions()))
assert before == during[0] == actions()
signal.raise_signal(signal.SIGINT)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's struct sigaction")
def test_a_solve_leaves_handlers_in_c_and_their_flags_alone():
    run = subprocess.run([sys.executable, "-c", KEEPS_C_HANDLERS], capture_output=True, text=True)
    assert run.returncode == 0 and "most recent call first" in run.stderr, run.stderr
