"""All that was decided for a job, as values that can be stored and given to another."""
