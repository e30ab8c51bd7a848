"""A reference that shares no code, parametrisation, start or stopping rule with the package.

Each block is Q (I - jB) (I + jB)^-1 Q^T for real symmetric B, and SciPy's L-BFGS-B searches W and B
from a random Q. Every number of streams is tried, and the power is raised in stages.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.stats import unitary_group

import pymanopt_bdris as bdris


def peer_rate(
    channels: bdris.Channels,
    power: float = 1.0,
    noise_bob: float = 1e-7,
    noise_eve: float = 1e-7,
    streams: int = 2,
    groups: int = 1,
    seed: int = 0,
) -> float:
    """The best secrecy rate that the peer finds with at most this many streams."""
    rng, c = np.random.default_rng(seed), channels
    scale = np.sqrt(power / np.repeat([noise_bob, noise_eve], [c.bob_antennas, c.eve_antennas]))
    D, F = (scale[:, None] * np.vstack(pair) for pair in ((c.H_ab, c.H_ae), (c.H_ib, c.H_ie)))
    gain = np.linalg.norm(D, 2) + np.linalg.norm(F, 2) * np.linalg.norm(c.H_ai, 2)
    stages = [*(min(10.0**n / gain, 1) for n in range(1, int(np.log10(gain)) + 1)), 1, 1]
    size, rates = c.elements // groups, [0.0]
    for count in range(1, min(streams, c.transmit_antennas, c.bob_antennas) + 1):
        W = rng.standard_normal((c.transmit_antennas, 2 * count)).view(complex)
        Q = np.array([unitary_group.rvs(size, random_state=rng) for _ in range(groups)])
        for level in stages:
            W, Q, rate = _stage(c.H_ai, level * D, level * F, c.bob_antennas, W, Q)
        rates.append(rate)
    return max(rates)


def _stage(
    A: np.ndarray, D: np.ndarray, F: np.ndarray, bob_rows: int, W: np.ndarray, Q: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    grouped, identity = (*Q.shape[:2], -1), np.eye(Q.shape[-1])
    A = (Q.mT @ A.reshape(grouped)).reshape(A.shape)
    F = (Q.mT @ F.T.reshape(grouped)).reshape(F.T.shape).T

    def unpack(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        B = x[2 * W.size :].reshape(Q.shape)
        return x[: 2 * W.size].view(complex).reshape(W.shape), (B + B.mT) / 2

    def band_cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        free, B = unpack(x)
        V, S = free / np.linalg.norm(free), np.linalg.inv(identity + 1j * B)
        X = (A @ V).reshape(grouped)
        Y = D @ V + F @ (2 * S @ X - X).reshape(len(A), -1)
        cost, dY = _secrecy_cost(Y, bob_rows)
        dZ = (F.conj().T @ dY).reshape(grouped)
        back = 2 * S.conj() @ dZ
        dV = D.conj().T @ dY + A.conj().T @ (back - dZ).reshape(len(A), -1)
        dW = (dV - np.vdot(V, dV).real * V) / np.linalg.norm(free)
        dB = (1j * back @ (S @ X).conj().mT).real
        return cost, np.concatenate([dW.ravel().view(float), (dB + dB.mT).ravel() / 2])

    start = np.concatenate([(W / np.linalg.norm(W)).ravel().view(float), np.zeros(Q.size)])
    options = {"maxiter": 500, "maxcor": 30, "ftol": 1e-13, "gtol": 1e-7}
    found = minimize(band_cost, start, jac=True, method="L-BFGS-B", options=options)
    W, B = unpack(found.x)
    values, axes = np.linalg.eigh(B)
    return W, Q @ (axes * np.exp(-1j * np.arctan(values))[:, None, :]), -found.fun / np.log(2)


def circuit_peer_rate(
    channels: bdris.Channels, power: float, ports: np.ndarray, streams: int = 2, starts: int = 20
) -> float:
    """For default varactors and unit noise: W and the log capacitances together, from random ones.

    Eve is restored in six stages.
    """
    c, rng, omega = channels, np.random.default_rng(0), 2 * np.pi * 2.4e9
    identity, (i, j), size = np.eye(c.elements), ports.T, 2 * c.transmit_antennas * streams
    u = identity[i] - (i != j)[:, None] * identity[j]
    D, F = np.vstack([c.H_ab, c.H_ae]), np.vstack([c.H_ib, c.H_ie])

    def band_cost(x: np.ndarray, eve: float) -> tuple[float, np.ndarray]:
        free, reactance = (
            x[:size].view(complex).reshape(-1, streams),
            1 / (omega * np.exp(x[size:])),
        )
        V, series = free / np.linalg.norm(free), 1 + 1j * (omega * 0.7e-9 - reactance)
        K = np.linalg.inv(identity + 50 * (u.T * (1 / series - 1j / (omega * 6e-9))) @ u)
        scale = np.sqrt(np.repeat([power, eve], [c.bob_antennas, c.eve_antennas]))[:, None]
        H = scale * (D + F @ (2 * K - identity) @ c.H_ai)
        cost, dY = _secrecy_cost(H @ V, c.bob_antennas)
        dV = H.conj().T @ dY
        dW = (dV - np.vdot(V, dV).real * V) / np.linalg.norm(free)
        dy = -100 * ((u @ K @ (scale * F).T @ dY.conj()) * (u @ K @ c.H_ai @ V)).sum(axis=1)
        return cost, np.r_[dW.ravel().view(float), (dy * -1j * reactance / series**2).real]

    least, most = np.log([0.35e-12, 3.2e-12])
    bounds, best = [(None, None)] * size + [(least, most)] * len(u), 0.0
    for _ in range(starts):
        x = np.r_[rng.standard_normal(size), rng.uniform(least, most, len(u))]
        for eve in np.geomspace(0.01, power, 6):
            options = {"maxiter": 1000 if eve > power / 2 else 100, "maxcor": 30, "ftol": 1e-11}
            found = minimize(band_cost, x, (eve,), jac=True, bounds=bounds, options=options)
            x = found.x
        best = max(best, -found.fun / np.log(2))
    return best


def _secrecy_cost(Y: np.ndarray, bob_rows: int) -> tuple[float, np.ndarray]:
    cost, dY = 0.0, np.empty_like(Y)
    for sign, rows in ((-1, slice(bob_rows)), (1, slice(bob_rows, None))):
        U, modes, Vh = np.linalg.svd(Y[rows], full_matrices=False)
        cost += sign * np.log1p(modes**2).sum()
        dY[rows] = U * (2 * sign * modes / (1 + modes**2)) @ Vh
    return cost, dY


def wmmse_rate(H: np.ndarray, users: int, streams: int = 1, rounds: int = 2000) -> float:
    """The sum rate of weighted MMSE (Shi, Razaviyayn, Luo and He), at unit power and noise.

    The users share the rows of H equally. It starts from matched filters and from regularised
    zero forcing, and the better end counts.
    """
    H, antennas = H.reshape(users, -1, H.shape[1]), H.shape[1]
    modes = (np.linalg.svd(H)[0][..., :streams].conj().mT @ H).reshape(-1, antennas)
    forcing = np.linalg.solve(modes.conj().T @ modes + users * np.eye(antennas), modes.conj().T)
    best = 0.0
    for W in (modes.conj().T, forcing):
        W, rate = W / np.linalg.norm(W), -1.0
        for _ in range(rounds):
            Y = H @ W
            own = Y.reshape(users, -1, users, streams)[range(users), :, range(users)]
            U = np.linalg.solve(np.eye(H.shape[1]) + Y @ Y.conj().mT, own)
            weights = np.linalg.inv(np.eye(streams) - U.conj().mT @ own)
            before, rate = rate, np.linalg.slogdet(weights)[1].sum() / np.log(2)
            if rate - before < 1e-10:
                break
            # Scaling the noise with the power takes the place of a search for its multiplier.
            pulls, price = H.conj().mT @ U @ weights, np.vdot(U, U @ weights).real
            gram = (pulls @ U.conj().mT @ H).sum(axis=0) + price * np.eye(antennas)
            W = np.linalg.solve(gram, np.hstack(pulls))
            W /= np.linalg.norm(W)
        best = max(best, rate)
    return best
