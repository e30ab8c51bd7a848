"""From an ideal surface to one that can be built, with its parts list."""

import tempfile
from pathlib import Path

import pymanopt_bdris as bdris

channels = bdris.Scenario(transmit_antennas=4, elements=24, rician_factor=0).draw(seed=0)
varactor = bdris.Varactor(frequency=2.4e9, resistance=1.0)
choices = {
    "Every connection, ideal": bdris.Hardware("full"),
    "A band of width 3, ideal": bdris.Hardware("band:3"),
    "Every connection, one bit each": bdris.Hardware("full", bdris.States(bits=1)),
    "A band of lossy varactors": bdris.Hardware("band:3", varactor),
    "Diagonal, lossy varactors": bdris.Hardware("band:0", varactor),
}
results = {name: bdris.solve(channels, "20dBW", hardware=each) for name, each in choices.items()}
for name, result in results.items():
    print(f"{name:32}{len(result.circuit.ports):4} parts {result.secrecy_rate:6.3f} bits/s/Hz")

chosen = results["A band of lossy varactors"]
print(f"With capacitances off by up to 5%: {chosen.under_tolerance('5%').mean:.3f}")
print("100 MHz to either side:", chosen.across([2.3e9, 2.5e9]).round(3))
with tempfile.TemporaryDirectory() as folder:
    bdris.save_circuit(path := Path(folder, "parts.csv"), chosen.circuit)
    print(*path.read_text().splitlines()[:3], sep="\n")
