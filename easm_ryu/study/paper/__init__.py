"""The paper's evaluation, as `easm evaluate` reports it."""
