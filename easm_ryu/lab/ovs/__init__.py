"""Mininet on a private Open vSwitch."""
