"""The macroblocks of the upper layers of Annex O."""
