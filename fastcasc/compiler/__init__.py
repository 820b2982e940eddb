"""All that talks to Numba and LLVM. Only `internals/` uses Numba's private modules, and `plain.py` does without."""
