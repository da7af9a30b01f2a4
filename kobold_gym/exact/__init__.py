"""The optimum of a game."""
