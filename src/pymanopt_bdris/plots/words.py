"""What the axes call the keys and the quantities of a study."""

import re
from collections.abc import Sequence

from .._display import rounded
from .data import Point, Samples
from .style import BOUND, RATE, literal

_TITLES = {
    "transmit_antennas": "Transmit antennas $N_t$",
    "bob_antennas": "Bob's antennas $N_b$",
    "eve_antennas": "Eve's antennas $N_e$",
    "elements": "Surface elements $M$",
    "groups": "Groups $G$",
    "streams": "Streams $N_s$",
    "power_dbw": "Transmit power $P$ (dBW)",
    "power_dbm": "Transmit power $P$ (dBm)",
    "noise_dbm": "Noise power (dBm)",
    "noise_bob_dbm": "Bob's noise power (dBm)",
    "noise_eve_dbm": "Eve's noise power (dBm)",
    "csi_error": r"Channel uncertainty $\delta$",
    "bob_ball": r"Bound on each Bob's error $\delta$",
    "secrecy_target": "Target secrecy rate (bits/s/Hz)",
    "eve_ball": r"Bound on Eve's error $\delta$",
    "outage": "Outage probability $p$",
    "artificial_noise": "Columns of artificial noise",
    "rician_factor": r"Rician factor $\kappa$",
    "rate_bob": f"Bob's rate {RATE}",
    "rate_eve": f"Eve's rate {RATE}",
    "upper_bound": f"{BOUND} {RATE}",
    "certified_bound": f"Certified bound {RATE}",
    "bits": "Bits per part",
    "width": "Width $q$",
    "loss": "Loss $1/Q$",
    "resistance": "Resistance $R$ (ohm)",
    "surface_spacing": "Element spacing $d$ (wavelengths)",
    "layer_spacing": "Layer spacing (wavelengths)",
    "surface_orientation": "Orientation of the surface (degrees)",
    "carrier_frequency_ghz": "Carrier frequency $f_c$ (GHz)",
    "bandwidth_mhz": "Bandwidth $B$ (MHz)",
    "delay_spread_ns": r"Delay spread $\tau$ (ns)",
    "fading_draws": "Draws of the fading",
    "static_power_dbm": r"Static power $P_c$ (dBm)",
    "seconds": "Time per solve (s)",
    "power_used_dbw": "Least power (dBW)",
    "power_used_dbm": "Least power (dBm)",
}
_WHOSE = {
    "alice": "Alice's",
    "surface": "Surface's",
    "bob": "Bob's",
    "eve": "Eve's",
    "probe": "Probe's",
}
_TITLES |= {
    f"{node}_{axis}": f"{whose} position ${axis}_{node[0]}$ (m)"
    for node, whose in _WHOSE.items()
    for axis in "xyz"
}


def title(key: str, rate_name: str = "Secrecy rate") -> str:
    if match := re.fullmatch(r"secrecy_rate(?:_(\d+))?", key):
        own = rate_name if rate_name == "Secrecy rate" else "Rate"
        return f"{own} of Bob {match[1]} {RATE}" if match[1] else f"{rate_name} {RATE}"
    if key == "target_rate":
        return f"Target {rate_name.lower()} {RATE}"
    words = key.replace("_", " ").capitalize() if key.islower() and len(key) > 1 else key
    return _TITLES.get(key, literal(words))


def key_title(key: str, samples: Samples | None) -> str:
    return samples.key_titles.get(key) or title(key, samples.rate_name) if samples else title(key)


def tick(value: object) -> str:
    return literal(f"{value:g}" if type(value) is float else rounded(value))


def ticks(values: Sequence[object]) -> list[str]:
    """Their labels. Long floats have three digits, if those tell them apart."""
    short = [float(f"{x:.3g}") if type(x) is float and x != float(f"{x:g}") else x for x in values]
    labels = list(map(tick, short))
    return labels if len(set(labels)) == len(labels) else list(map(tick, values))


def described(point: Point) -> str:
    """By the paper's symbols where the keys have one."""

    def item(key: str, value: object) -> str:
        symbol = re.search(r"(\$.*\$)(?: \((\w+)\))?", _TITLES.get(key, ""))
        name, unit = symbol.groups("") if symbol else (literal(key.replace("_", " ")), "")
        return f"{name} = {tick(value)} {unit}".strip()

    return ", ".join(item(key, value) for key, value in point.items())
