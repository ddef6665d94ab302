"""What keeps the service going: its settings, the dispatcher of jobs, and cleaning up."""
