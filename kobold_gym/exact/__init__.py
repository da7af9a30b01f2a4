"""The exact solver and evaluator."""
