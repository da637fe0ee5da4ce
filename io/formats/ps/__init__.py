"""Program streams."""
