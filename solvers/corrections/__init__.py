"""The parameters of an instrument, each with its estimator. `table.py` holds their order."""
