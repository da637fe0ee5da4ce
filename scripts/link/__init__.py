"""An emulated link, and how video fares on it."""
