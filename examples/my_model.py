"""A channel model and an algorithm of one's own, as my_study.toml names them."""

import numpy as np

import pymanopt_bdris as bdris


def draw(seed, elements, direct_db=-100):
    """Rayleigh fading on every link."""
    rng = np.random.default_rng(seed)

    def fading(rows, columns, gain_db):
        parts = rng.standard_normal((2, rows, columns))
        return 10 ** (gain_db / 20) * (parts[0] + 1j * parts[1]) / np.sqrt(2)

    return bdris.Channels(
        H_ab=fading(2, 8, direct_db),
        H_ae=fading(2, 8, direct_db),
        H_ai=fading(elements, 8, -65),
        H_ib=fading(2, elements, -48),
        H_ie=fading(2, elements, -48),
    )


def align_and_null(channels, settings):
    """Line up the strongest reflected path, and send one stream where Eve hears nothing."""
    incident = np.linalg.svd(channels.H_ai)[0][:, 0]
    outgoing = np.linalg.svd(channels.H_ib)[2][0]
    Theta = np.diag(np.exp(-1j * np.angle(incident * outgoing)))

    bob = channels.H_ab + channels.H_ib @ Theta @ channels.H_ai
    eve = channels.H_ae + channels.H_ie @ Theta @ channels.H_ai
    unheard = np.linalg.svd(eve)[2][len(eve) :].conj().T
    w = unheard @ np.linalg.svd(bob @ unheard)[2][0].conj()
    return np.sqrt(settings.power) * w, Theta
