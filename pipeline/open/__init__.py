"""`Pipeline`: the encoder and the decoder, open to the user's own stages."""
