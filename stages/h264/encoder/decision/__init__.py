"""How each macroblock is coded: the motion search, mode decision and the quantiser."""
