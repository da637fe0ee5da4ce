"""Fax: MH and MR (ITU-T T.4), and MMR (T.6)."""
