"""The game for people: a page to play it on, and an animation of three agents playing it."""
