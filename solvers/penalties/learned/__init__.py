"""The learned prior: a small network that takes the noise and the streaks out of a back-projection."""
