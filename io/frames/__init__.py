"""Sources and sinks of pictures: PyAV, Y4M, images and the test card."""
