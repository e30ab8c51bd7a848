"""Many solves: studies, their folders and tables, and the workers that run them."""
