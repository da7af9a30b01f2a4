"""Tiny environments with known values, which tell whether RL code is correct and name its bug."""
