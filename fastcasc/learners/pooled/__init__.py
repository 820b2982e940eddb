"""What PooledVI is built from, beside its rules in `pooled_vi.py`."""
