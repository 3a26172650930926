"""Expectation propagation: its messages, its probit step, and refinement on the data."""
