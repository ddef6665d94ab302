"""Read: from the options and the arrays that they name, to a case of the measurement."""
