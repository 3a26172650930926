"""What the samples go through: the array, the ADCs, their signal model and their faults."""
