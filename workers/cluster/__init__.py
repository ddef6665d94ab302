"""Dask: starting and reaching clusters, and what runs beside a solve on each worker."""
