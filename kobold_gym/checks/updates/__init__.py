"""The script check, which reads a torch learner's rule from its gradients."""
