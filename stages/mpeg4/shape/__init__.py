"""Objects of any shape: what their decoder and their encoder share."""
