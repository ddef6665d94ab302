"""The way of the data: read, calibrate, plan, correct, solve, check, write. `run.py` holds the order."""
