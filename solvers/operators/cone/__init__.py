"""The cone beam: its geometry, its kernels, and how it is cut among ranks."""
