"""What the layered streams of H.263 and MPEG-4 share: upper pictures that are predicted from the layer below."""
