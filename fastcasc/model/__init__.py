"""The model, the counts, and the checks and file handling that every layer above uses."""
