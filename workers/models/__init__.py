"""From a job description and its files to the problem that a solver takes, for each type of operator."""
