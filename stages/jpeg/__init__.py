"""JPEG (ITU-T T.81), and Motion JPEG."""
