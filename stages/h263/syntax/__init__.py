"""The bits of H.263: its tables, its headers, and the writing of its macroblocks."""
