"""Check a certificate with NumPy alone. docs/certificates.md has the proofs and the symbols."""

import numpy as np

import pymanopt_bdris as bdris


def negative_eigenvalues(B, E, H_ai, gamma, mu):
    """How many the form S has."""
    M, Nt = H_ai.shape
    weights = np.repeat(mu, M // len(mu))
    S = gamma * E.conj().T @ E - B.conj().T @ B + np.diag([*[gamma - 1] * Nt, *weights])
    S[:Nt, :Nt] -= H_ai.conj().T * weights @ H_ai
    scale = abs(S.diagonal()) ** -0.5  # Keeps the signs, and the digits of small entries.
    return np.sum(np.linalg.eigvalsh(S * scale * scale[:, None]) < -1e-12)


def checked_bound(result):
    """The bound that the multipliers of a result's certificate prove."""
    c, r, certificate = result.channels, result.settings, result.certify()
    B = np.hstack([c.H_ab, c.H_ib]) * np.sqrt(r.power / r.noise_bob)
    E = np.hstack([c.H_ae, c.H_ie]) * np.sqrt(r.power / r.noise_eve)
    proof, gammas, mus = certificate.proof, certificate.gammas, certificate.mus
    if proof == "singular values":  # It has no multipliers.
        return result.upper_bound
    assert negative_eigenvalues(B, E, c.H_ai, certificate.gamma, certificate.mu) == 0
    if proof == "one stream":
        return np.log2(certificate.gamma)
    G = certificate.combiner if proof == "covariance" else np.eye(len(B), len(B) + len(E))
    links = G @ np.vstack([B, E]), E * (proof == "each stream"), c.H_ai
    assert all(negative_eigenvalues(*links, gammas[i], mus[i]) <= i for i in range(len(gammas)))
    if proof == "each stream":
        return np.log2(gammas).sum()
    if proof == "first stream":  # By the dual of sharing the power, which holds at any price.
        b, price = gammas - 1, np.geomspace(1e-9, len(gammas), 3000)[:, None]
        e, p = max(0, gammas[0] / certificate.gamma - 1), np.linspace(0, 1, 2001)
        first = (np.log((1 + p * b[0]) / (1 + p * e)) - price * p).max(axis=1)
        ratio = np.maximum(b[1:] / price, 1)
        return (price[:, 0] + first + (np.log(ratio) - 1 + 1 / ratio).sum(axis=1)).min() / np.log(2)
    G_b, G_e = np.hsplit(G, [len(B)])
    root = np.hypot(1, 2 * np.linalg.svd(G_b.conj().T @ G_e, compute_uv=False))
    nats = np.linalg.norm(G) ** 2 - 2 * np.linalg.slogdet(G_b)[1] - len(B) + gammas[0] - 1
    return (nats - (root - 1 - np.log((1 + root) / 2)).sum()) / np.log(2)


channels = bdris.Scenario(elements=32, eve_antennas=6).draw(seed=0)
results = [bdris.solve(channels, "6dBW", streams=streams, groups=4) for streams in (1, 2)]
errors = [abs(checked_bound(each) - each.certify().upper_bound) for each in results]
print("The checked bounds differ from the certificates' by", *errors)
