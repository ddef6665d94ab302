"""The job description, which every front door builds, and campaigns of jobs."""
