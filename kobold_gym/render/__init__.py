"""Showing an episode. Only `picture` and `screen` load matplotlib."""
