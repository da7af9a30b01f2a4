"""Who scores the agents: suites, the leaderboard, reports, the paper and the command line."""
