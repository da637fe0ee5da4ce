"""The payload formats of RTP, a file to each. Every file here has a `PAYLOAD`."""
