"""How a made-up observation carries its id through the learner's own preprocessing."""
