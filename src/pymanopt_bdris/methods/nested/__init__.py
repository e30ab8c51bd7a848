"""The surface outside and W inside: for many users, and for circuits. See docs/nested.md."""
