"""File formats: channels in, results out."""
