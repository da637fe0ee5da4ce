"""Stages that know no codec's syntax."""
