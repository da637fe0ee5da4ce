"""Macroblock-adaptive frame/field coding: each pair of macroblocks, one above the other, is a frame or two fields."""
