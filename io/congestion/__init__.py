"""What a link can carry, estimated from what is known of it. These are cores without I/O or a clock."""
