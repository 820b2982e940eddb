"""The façade: it checks arguments, runs kernels on threads, and returns result objects."""
