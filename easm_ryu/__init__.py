"""Lossless switch migration and failover for a cluster of Ryu controllers."""

__version__ = "0.3.0"
