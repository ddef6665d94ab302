"""The job description, planning, and everything that runs on Dask."""
