"""File readers and writers, the Zarr layouts and the job catalogue."""
