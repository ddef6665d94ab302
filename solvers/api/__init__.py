"""The doors for a Python caller: `solve`, `reconstruct` and `deblur` on arrays in memory."""
