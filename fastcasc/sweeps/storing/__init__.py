"""A results folder: its manifest, its runs, its checkpoints and its lock."""
