"""The few facts of a codec's headers that containers and RTP need: a file to a codec."""
