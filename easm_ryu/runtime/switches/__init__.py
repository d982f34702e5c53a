"""The OpenFlow connections, and the way of a Packet-In from its socket to its answer."""
