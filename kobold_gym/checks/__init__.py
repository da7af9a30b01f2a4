"""The two checks of RL code, and the verdict that both give."""
