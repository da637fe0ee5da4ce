"""What H.261, H.263 and MPEG-4 Visual have in common. Each codec's own folder adds its syntax and its rarer tools."""
