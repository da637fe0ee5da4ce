"""What the stages of every video codec share."""
