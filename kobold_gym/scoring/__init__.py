"""A policy's expected return and score: computed exactly, or estimated from sampled episodes."""
