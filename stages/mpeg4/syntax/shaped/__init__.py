"""Reads what a shaped macroblock has beyond a rectangular one: a BAB before its texture, and grey shape after it."""
