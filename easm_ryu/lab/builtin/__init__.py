"""OpenFlow 1.3 switches on loopback that need no root."""
