"""Drawing spins and episodes from plain values. Only `picture` and `screen` load matplotlib."""
