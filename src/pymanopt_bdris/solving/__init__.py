"""The questions that a user asks, and their answers: `solve`, `compare` and `maximize`."""
