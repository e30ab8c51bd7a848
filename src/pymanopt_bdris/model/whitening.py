"""Dividing the links by the noise, so that a problem has no units left."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._checks import InputError
from .._linalg import Array, adjoint, as_stack, norm, norms
from .amplifiers import Amplifiers
from .channels import Sizes
from .estimation import Errors, variances
from .sectors import incoming, outgoing
from .units import to_db

# Past this ratio the noise is smaller than the signal's rounding error.
MAX_SNR = 1e24


def incident_gain(H_ai: Array) -> Any:
    """The norm of each channel's H_ai, which a `Problem` moves from A into F."""
    gain: Any = norm(H_ai) if len(H_ai) == 1 else norms(H_ai)[:, None, None]
    return gain + (gain == 0)


def noise_by_row(channels: Sizes, noises: tuple[float, ...]) -> Array:
    """The thermal noise on each antenna, from that at each Bob and last at the Eves."""
    return np.array(noises).repeat((*channels.antennas_by_bob, channels.eve_antennas))


def whitened_links(
    channels: Sizes, errors: Errors, power: float, noises: tuple[float, ...], uncertain: str
) -> dict[str, Any]:
    """The arrays of a `Problem` with i.i.d. errors. Those of the `uncertain` are no noise."""
    c, bobs = channels, channels.antennas_by_bob
    D = as_stack(np.concatenate([c.H_ab, c.H_ae], axis=-2))
    F = as_stack(np.concatenate([c.H_ib, c.H_ie], axis=-2))
    thermal = noise_by_row(c, noises) / power
    floor = thermal + (leakage := np.zeros(D.shape[:2]))
    erring = (
        () if "b" in uncertain or not errors else bobs + c.antennas_by_eve * ("e" not in uncertain)
    )

    with np.errstate(all="ignore"):  # Overflow is reported below, by its cause.
        gain = incident_gain(as_stack(c.H_ai))
        for number, ends in enumerate(pairwise(accumulate(erring, initial=0))):
            rows, end = slice(*ends), "b" if number < len(bobs) else "e"
            direct, reflected, arriving = variances(errors, f"H_a{end}", f"H_i{end}", "H_ai")
            # In the eigenvectors of F F^H, his antennas' noises are independent.
            spectrum, axes = np.linalg.eigh(F[:, rows] @ adjoint(F[:, rows]))
            D[:, rows], F[:, rows] = adjoint(axes) @ D[:, rows], adjoint(axes) @ F[:, rows]
            scattered = c.elements * reflected[:, 0] + np.maximum(spectrum, 0)
            floor[:, rows] += direct[:, 0] + arriving[:, 0] * scattered
            leakage[:, rows] = (reflected * gain * gain)[:, 0] / floor[:, rows]
        D *= (scale := floor[..., None] ** -0.5)
        F *= scale * gain
        if not np.vdot(D, D).real + np.vdot(F, F).real < MAX_SNR * len(D):
            raise InputError(
                f"power and noise give a signal-to-noise ratio above {to_db(MAX_SNR):.0f} dB on "
                "these channels, which double precision cannot resolve. Check the units."
            )
    A, F = as_stack(incoming(c)) * (1 / gain), outgoing(F, c, "bob", "eve")
    return {"A": A, "D": D, "F": F, "leakage": leakage, "thermal": thermal / floor}


def with_listeners(
    links: dict[str, Any], c: Sizes, kinds: tuple[str, ...], snr: float
) -> dict[str, Any]:
    """The links with rows that only listen, for these receivers. `snr` is power over noise."""
    if not kinds:
        return links
    D, F = (as_stack(np.concatenate([getattr(c, f"H_{x}{k[0]}") for k in kinds], -2)) for x in "ai")
    F, rows = outgoing(F * incident_gain(as_stack(c.H_ai)), c, *kinds), np.ones(D.shape[:2])
    more = {"D": snr**0.5 * D, "F": snr**0.5 * F, "leakage": 0 * rows, "thermal": rows}
    return links | {name: np.concatenate([links[name], each], 1) for name, each in more.items()}


def check_amplifiers(amplifiers: Amplifiers, power: float, F: Array, channels: Sizes) -> None:
    """Refuse a budget or a noise with which double precision cannot work. F is whitened."""
    heard = (norm(F) / np.max(incident_gain(as_stack(channels.H_ai)))) ** 2 / len(F) / power
    budget = amplifiers.power or power
    if budget > MAX_SNR / (heard + 1e-150) or not 1e-60 < budget / amplifiers.noise < 1e60:
        raise InputError(
            f"The amplifiers' power of {budget:.3g} W and noise of {amplifiers.noise:.3g} W give "
            "signal-to-noise ratios that double precision cannot resolve. Check the units. For "
            "amplifiers that only `max_gain` limits, give a power that is merely ample."
        )
