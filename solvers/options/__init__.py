"""Every option of a job, declared once. Nothing here imports NumPy, so that `--help` is quick."""
