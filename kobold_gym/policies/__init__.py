"""From any library's agent to one kind of policy: a function of a batch of observations."""
