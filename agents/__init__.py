"""Who plays the game: one file an agent, each found by name through an entry point."""
