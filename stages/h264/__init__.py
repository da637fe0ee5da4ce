"""H.264, progressive and 8-bit 4:2:0. Clause numbers are those of ITU-T H.264."""
