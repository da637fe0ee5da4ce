"""The syntax of MPEG-1 and MPEG-2: tables, headers, and the reading and writing of slices."""
