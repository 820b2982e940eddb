"""What a sweep is: its file, users' code in it, and its grid of cells and jobs."""
