"""The order of the work: decide, solve each region, assemble. `run.py` holds it, and `plan.py` cuts the regions."""
