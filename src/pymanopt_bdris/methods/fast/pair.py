"""The cost of one or two streams to one Bob beside one Eve, on many channels.

With so few columns, I + Y^H Y has a plain inverse, and a channel takes a tenth of the time that
`secrecy_cost` does. Forming that matrix costs digits, so this is for moderate SNRs.
"""

import numpy as np

from .compiler import kernel
from .stacks import Reals, Stack, by, log, square, times


@kernel
def pair_costs(H: Stack, W: Stack, bob: int, clipped: bool) -> tuple[Reals, Stack, Stack]:
    """R_e - R_b in nats for each channel on the first axis, and its gradients in H and W."""
    (count, height, antennas), streams = H.shape, W.shape[2]
    costs, Y = np.zeros(count), np.zeros((height, 2), np.complex128)
    dH, dW = np.zeros(H.shape, np.complex128), np.zeros(W.shape, np.complex128)
    for n in range(count):
        for sign, first, last in ((-1.0, 0, bob), (1.0, bob, height)):
            left, right, across = 1.0, 1.0, 0j
            for i in range(first, last):
                for s in range(streams):
                    Y[i, s] = 0
                    for t in range(antennas):
                        Y[i, s] += by(H[n, i, t], W[n, t, s])
                left, right = left + square(Y[i, 0]), right + square(Y[i, 1])
                across += by(Y[i, 0].conjugate(), Y[i, 1])
            det = left * right - square(across)
            costs[n] += sign * log(det)
            for i in range(first, last):  # Y becomes its gradient.
                a, b = Y[i, 0], Y[i, 1]
                Y[i, 0] = times(2 * sign / det, times(right, a) - by(b, across.conjugate()))
                Y[i, 1] = times(2 * sign / det, times(left, b) - by(a, across))
        if clipped and costs[n] >= 0:
            costs[n] = 0
            continue
        for i in range(height):
            for t in range(antennas):
                for s in range(streams):
                    dH[n, i, t] += by(Y[i, s], W[n, t, s].conjugate())
                    dW[n, t, s] += by(H[n, i, t].conjugate(), Y[i, s])
    return costs, dH, dW
