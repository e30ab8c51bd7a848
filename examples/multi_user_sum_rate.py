"""No secrecy at all: the sum rate of three single-antenna users, each with a column of W."""

import autograd.numpy as anp

import pymanopt_bdris as bdris

POWER, NOISE, USERS = 100.0, 1e-7, 3
SIZES = {"transmit_antennas": 4, "elements": 16}

# In Rayleigh fading, each of Bob's antennas is as good as a separate user.
channels = bdris.Scenario(**SIZES, bob_antennas=USERS, rician_factor=0).draw(seed=0)


def sum_rate(W, Theta):
    Y = (channels.H_ab + channels.H_ib @ Theta @ channels.H_ai) @ W
    received = anp.real(Y * anp.conj(Y))  # received[k, j] is stream j's power at user k
    total = NOISE + anp.sum(received, axis=1)
    return anp.sum(anp.log2(total / (total - anp.diag(received))))


rates = {}
for groups in (1, 4, 16):
    best = bdris.maximize(sum_rate, **SIZES, streams=USERS, groups=groups, power=POWER, starts=2)
    rates[groups] = best.value
    print(f"{groups:2} groups: {best.value:.4f} bits/s/Hz")
