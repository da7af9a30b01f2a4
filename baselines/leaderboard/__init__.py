"""Scoring agents on suites of tasks: the runs, their results and the report."""
