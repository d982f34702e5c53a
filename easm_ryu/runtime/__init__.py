"""All that touches Ryu, a socket or a disk in a running controller."""
