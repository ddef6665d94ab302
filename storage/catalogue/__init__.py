"""The SQL record of datasets, jobs and campaigns. Only the service opens it."""
