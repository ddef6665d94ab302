"""From raw measurements to the data, weights and geometry of a problem."""
