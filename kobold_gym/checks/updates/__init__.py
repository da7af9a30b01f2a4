"""Reading the learning rule of a torch learner from its gradients, and naming its faults."""
