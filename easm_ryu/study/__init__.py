"""The simulator and the report on the paper's evaluation."""
