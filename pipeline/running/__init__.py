"""How stages are run: as trio tasks, or in a plain loop."""
