"""Channels in: from files, and from Sionna RT."""
