"""The worst-case secrecy rate against three eavesdroppers who do not collude."""

import autograd.numpy as anp

import pymanopt_bdris as bdris

POWER, NOISE = 10.0, 1e-7
SIZES = {"transmit_antennas": 4, "elements": 16}

# Bob's links and H_ai come from the first draw, and each Eve's links from a draw of her own.
places = [(45, 0), (52, -2), (48, 6)]
draws = [bdris.Scenario(**SIZES, eve=place).draw(seed) for seed, place in enumerate(places)]
main = draws[0]


def rate(direct, reflected, W, Theta):
    Y = direct @ W + reflected @ (Theta @ (main.H_ai @ W))
    return anp.linalg.slogdet(anp.eye(W.shape[1]) + anp.conj(Y).T @ Y / NOISE)[1] / anp.log(2)


def margins(W, Theta):
    bob = rate(main.H_ab, main.H_ib, W, Theta)
    return anp.array([bob - rate(eve.H_ae, eve.H_ie, W, Theta) for eve in draws])


def worst_case(W, Theta, sharpness=50.0):
    """A smooth minimum, at most log(3) / sharpness below the true one, which has kinks."""
    values = margins(W, Theta)
    lowest = anp.min(values)
    return lowest - anp.log(anp.sum(anp.exp(sharpness * (lowest - values)))) / sharpness


best = bdris.maximize(worst_case, **SIZES, streams=2, groups=2, power=POWER, starts=2)
single = bdris.solve(main, POWER, NOISE, NOISE, groups=2)

against_all, against_one = margins(best.W, best.Theta), margins(single.W, single.Theta)
print("Secrecy rate against each Eve, in bits/s/Hz")
print("  designed for all three:", against_all.round(3))
print("  designed for the first:", against_one.round(3))
