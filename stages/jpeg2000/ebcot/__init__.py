"""The block coder of Part 1: three passes over each bit-plane, through the MQ coder (T.800, Annexes C and D)."""
