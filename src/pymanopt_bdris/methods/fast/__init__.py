"""The default solver: quasi-Newton steps on the compact form, compiled. See docs/fast.md."""
