"""Options, presets and matrices."""
