"""What `halfpel bench` measures."""
