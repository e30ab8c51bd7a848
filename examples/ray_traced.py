"""Channels from a ray tracer: what connecting the elements gains, and what estimation error costs.

ray-traced.npz was computed with Sionna RT 2.2.0 (NVIDIA, https://github.com/NVlabs/sionna-rt) in
its street-canyon scene, at 3.5 GHz with isotropic elements.
"""

from pathlib import Path

import pymanopt_bdris as bdris

(channels,) = bdris.load_channels(Path(__file__).with_name("ray-traced.npz"))
noise = {"noise_bob": "-90dBm", "noise_eve": "-90dBm"}
print(channels)

outcomes = bdris.compare(channels, ["FC", "GC", "D-RIS", "WO-RIS"], power="0dBW", **noise)
for scheme, outcome in outcomes.items():
    print(f"{scheme:7} {outcome.secrecy_rate:7.3f} bits/s/Hz")

print("\nWith an estimation error of 1% of each link's power:")
for name, assumed in [("ignored", 0.0), ("modelled", 0.01)]:
    design = bdris.solve(channels, "0dBW", csi_error=assumed, **noise)
    drawn = bdris.simulate(channels, design.W, design.surface, csi_error=0.01, draws=300, **noise)
    print(
        f"{name:9} promises {design.secrecy_rate:6.3f}, gives {drawn.mean:6.3f} on average, "
        f"and under 14 in {drawn.outage(14):.0%} of draws"
    )
