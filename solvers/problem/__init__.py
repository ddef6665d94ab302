"""What the methods are given: the settings, the data in the solver's units, and the scales that follow."""
