"""The MPEG encoder's `transform` and `entropy` stages."""
