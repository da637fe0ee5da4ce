"""Fax: pictures in black and white, coded line by line in one of three schemes.

- MH, Modified Huffman (ITU-T T.4), codes each line alone, as runs of white and black. An EOL code comes before it.
- MR, Modified READ (T.4), codes most lines against the line above. A tag bit after the EOL says which.
- MMR, Modified Modified READ (T.6), codes every line against the one above, and has no EOLs to recover from damage.
"""
