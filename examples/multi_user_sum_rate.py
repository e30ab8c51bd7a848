"""No secrecy at all: the sum rate of three single-antenna users."""

import pymanopt_bdris as bdris

users = {"bob": [(55, 0), (52, 5), (47, -3)], "bob_antennas": 1, "eve_antennas": 0}
channels = bdris.Scenario(**users, transmit_antennas=4, elements=16, rician_factor=0).draw(seed=0)

rates = {}
for groups in (1, 4, 16):
    result = bdris.solve(channels, "20dBW", groups=groups)
    rates[groups] = result.secrecy_rate
    print(f"{groups:2} groups: {rates[groups]:.4f} bits/s/Hz, as", result.secrecy_rates.round(2))
