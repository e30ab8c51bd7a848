"""The goal turns the quantities into one cost: the `secrecy` rate, or an `aim` with `limits`."""
