"""PooledVI's data structures and supporting code. Its main rules are in `pooled_vi.py`."""
