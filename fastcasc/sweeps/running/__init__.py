"""Computing a sweep's jobs, on threads or on Dask."""
