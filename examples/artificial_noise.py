"""Spend part of the power on artificial noise, against an Eve whose fading is unknown.

The noise precoder is just more columns of W, so the power split is optimised with the rest.
"""

import autograd.numpy as anp
import numpy as np

import pymanopt_bdris as bdris

POWER, NOISE, STREAMS = 1000.0, 1e-7, 1
SIZES = {"transmit_antennas": 4, "elements": 8}
scenario = bdris.Scenario(**SIZES, bob_antennas=1, eve_antennas=2, rician_factor=0)
known = scenario.draw(seed=0)


def eves(seeds):
    """Samples of Eve's two links, stacked."""
    draws = [scenario.draw(seed) for seed in seeds]
    return np.array([draw.H_ae for draw in draws]), np.array([draw.H_ie for draw in draws])


def log_det(Y):
    gram = Y @ anp.conj(anp.swapaxes(Y, -1, -2)) / NOISE
    return anp.linalg.slogdet(np.eye(Y.shape[-2]) + gram)[1] / np.log(2)


def ergodic_secrecy_rate(W, Theta, eve):
    def rate(direct, reflected):
        Y = direct @ W + reflected @ (Theta @ (known.H_ai @ W))
        jamming = Y * (np.arange(W.shape[1]) >= STREAMS)
        return anp.mean(log_det(Y) - log_det(jamming))

    return rate(known.H_ab, known.H_ib) - rate(*eve)


training, unseen = eves(range(1, 101)), eves(range(101, 601))
rates = {}
for jamming in (0, 3):
    best = bdris.maximize(
        lambda W, Theta: ergodic_secrecy_rate(W, Theta, training),
        **SIZES, streams=STREAMS + jamming, groups=2, power=POWER, starts=2,
    )  # fmt: skip
    rates[jamming] = ergodic_secrecy_rate(best.W, best.Theta, unseen)
    share = np.sum(abs(best.W[:, STREAMS:]) ** 2) / POWER
    print(f"{share:4.0%} of the power as noise: {rates[jamming]:.3f} bits/s/Hz on unseen draws")
