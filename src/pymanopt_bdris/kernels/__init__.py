"""Small matrix routines that run as plain Python or compiled, and what compiles them."""
