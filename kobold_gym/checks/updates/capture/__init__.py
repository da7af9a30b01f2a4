"""Running a learner on made-up episodes, which gives a `Trace`.

This is the code that runs in the learner's own process. It judges nothing.
"""
