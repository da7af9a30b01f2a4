"""What a policy is worth: exactly, or by simulation."""
