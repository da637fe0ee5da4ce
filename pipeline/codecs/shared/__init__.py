"""What several codecs use to wire their stages, and how a decoder finds its codec."""
