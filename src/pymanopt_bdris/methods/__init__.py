"""Methods for the secrecy problem, and `solve`, which runs them."""
