"""Named arrays in .npz and .mat files, and in folders."""
