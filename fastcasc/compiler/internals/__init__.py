"""Faster compilation and a safer cache, through Numba's private modules. Only tested releases of Numba load this."""
