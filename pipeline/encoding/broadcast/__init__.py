"""Live jobs with a server, or with several destinations."""
