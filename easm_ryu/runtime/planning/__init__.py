"""Strategies, run in a child process of the controller that plans."""
