"""What the shared decoder needs of MPEG-4, and what gets a picture out of a damaged or quirky stream."""
