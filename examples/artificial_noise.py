"""Spend part of the power on artificial noise, against an Eve whose channel is poorly known."""

import pymanopt_bdris as bdris

scenario = bdris.Scenario(transmit_antennas=4, elements=8, bob_antennas=1, rician_factor=0)
channels = scenario.draw(seed=0)
known = {"noise": "-40dBm", "csi_error": {"H_ae": "50%", "H_ie": "50%"}}

rates = {}
for columns in (0, 3):
    best = bdris.solve(channels, "30dBW", **known, eve_draws=200, artificial_noise=columns)
    rates[columns] = bdris.simulate(channels, best.W, best.Theta, V=best.V, **known).mean
    print(f"{columns} columns of noise: promised {best.secrecy_rate:.2f}, got {rates[columns]:.2f}")
