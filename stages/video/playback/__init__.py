"""What the decoders share: the clock, concealment, random access and inspection."""
