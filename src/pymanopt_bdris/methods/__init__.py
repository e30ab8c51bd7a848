"""Methods that search for a design, one to a file or folder."""
