"""The classic experiments of video coding, on the frames of any clip."""
