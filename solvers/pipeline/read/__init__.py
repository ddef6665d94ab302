"""Read: from the options and the arrays that they name, to a model of the measurement."""
