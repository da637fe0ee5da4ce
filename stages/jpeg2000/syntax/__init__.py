"""The boxes of a file, and the marker segments and packets of its codestream."""
