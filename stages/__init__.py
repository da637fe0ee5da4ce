"""Pure computation: no trio, no PyAV, no I/O."""
