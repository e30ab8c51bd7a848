"""Many solves: sweeps, the paper's figures, and plots."""
