import autograd.numpy as anp
import numpy as np


def peak(design):
    return anp.max(design.antenna_powers) / design.power


def matched(channels, settings, backoff=1.0):
    W = (channels.H_ab + channels.H_ib @ channels.H_ai).conj().T
    return W * (backoff * settings.power) ** 0.5 / np.linalg.norm(W), np.eye(channels.elements)


def quoted(channels, settings):
    return {"secrecy_rate": 1.5, "slots": 3}
