"""Lazy maps, whose chunks dask computes on threads or on a cluster."""
