"""Sampling: Stan set-up, the mode search, tuning and weighting."""
