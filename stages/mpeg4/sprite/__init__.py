"""Static sprites: a background that is sent once, and then only warped."""
