"""The public API, and how stages are wired and run."""
