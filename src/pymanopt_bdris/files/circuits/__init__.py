"""Hardware and coupling in, and circuits out."""
