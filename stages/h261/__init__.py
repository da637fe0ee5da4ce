"""H.261: whole-pixel vectors, a filter in the prediction loop, and two picture sizes."""
