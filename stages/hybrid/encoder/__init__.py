"""The encoder of the three codecs. It decides the macroblocks of a picture in order, on one thread."""
