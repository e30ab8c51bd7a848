"""Three eavesdroppers who listen each alone, and the same three pooling what they hear."""

from dataclasses import replace

import pymanopt_bdris as bdris

scenario = bdris.Scenario(transmit_antennas=4, elements=16, eve=[(45, 0), (52, -2), (48, 6)])
channels = scenario.draw(seed=0)

alone = bdris.solve(channels, "10dBW", groups=2).secrecy_rate
colluding = bdris.solve(replace(channels, eves=1), "10dBW", groups=2).secrecy_rate
print(f"Against the best of three: {alone:.4f} bits/s/Hz. Against all at once: {colluding:.4f}")
