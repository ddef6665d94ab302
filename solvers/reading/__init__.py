"""From a job's options and the arrays that they name, to a `Case`: a dataset and the first draft of its recipe."""
