"""Whose turn it is: jobs, the fair queue and the worker that serves it."""
