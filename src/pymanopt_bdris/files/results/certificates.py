"""Certificates in a result file: whole in its record, and their main figures as variables."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...bounds.certificate import Certificate
from ...solving.result import Result


def certificate_to_plain(certificate: Certificate) -> dict[str, Any]:
    """A better design is a result of its own, and the result's record has the problem's sizes."""
    elsewhere = "improved", "streams", "bobs"
    plain = {name: value for name, value in vars(certificate).items() if name not in elsewhere}
    if (combiner := certificate.combiner) is not None:
        plain["combiner"] = [combiner.real, combiner.imag]
    return plain


def certificate_from_plain(plain: Mapping[str, Any]) -> Certificate:
    fields = dict(plain)
    for name in ("mu", "gammas", "mus", "combiner"):
        fields[name] = None if plain[name] is None else np.array(plain[name], float)
    if plain["mu"] is not None:
        fields["mus"] = fields["mus"].reshape(-1, len(plain["mu"]))
    if plain["combiner"] is not None:
        fields["combiner"] = fields["combiner"][0] + 1j * fields["combiner"][1]
    return Certificate(**fields)


def certificate_columns(results: Sequence[Result]) -> dict[str, list[Any]]:
    """For MATLAB, if any result has a certificate. What one lacks is NaN."""
    if not any(certificates := [result.certificate for result in results]):
        return {}
    mus = [[np.nan] if not each or each.mu is None else each.mu for each in certificates]
    # A proof has its own groups: one for a kept surface, and M for a diagonal circuit.
    groups = math.lcm(results[0].surface.groups, *map(len, mus))
    return {
        "certified_bound": [each.upper_bound if each else np.nan for each in certificates],
        "gamma": [each.gamma if each and each.gamma else np.nan for each in certificates],
        "mu": [np.repeat(mu, groups // len(mu)) for mu in mus],
    }
