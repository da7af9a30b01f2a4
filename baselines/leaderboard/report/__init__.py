"""A leaderboard for people to read: tables, charts, and the files that hold them."""
