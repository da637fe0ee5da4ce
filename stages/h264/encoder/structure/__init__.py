"""What is decided for a whole picture: its headers, references, weights, fields and timing."""
