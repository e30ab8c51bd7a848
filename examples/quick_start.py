"""Design a beamformer and a surface for the paper's scenario, and compare architectures."""

import numpy as np

import pymanopt_bdris as bdris

channels = bdris.Scenario(elements=80).draw(seed=0)

for name, groups in [("fully connected", 1), ("4 groups", 4), ("diagonal", 80)]:
    result = bdris.solve(channels, "0dBW", noise_bob="-40dBm", noise_eve="-40dBm", groups=groups)
    print(f"{name:16} {result.secrecy_rate:.4f} bits/s/Hz (at most {result.upper_bound:.4f})")

W, Theta = result.W, result.Theta
print(f"W is {W.shape} with power {np.linalg.norm(W) ** 2:.3f} W; Theta is {Theta.shape}")
