"""The H.264 encoder's `transform` and `entropy` stages."""
