"""Recording a live stream in files that follow each other."""
