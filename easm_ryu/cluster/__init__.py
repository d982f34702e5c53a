"""Membership, ownership and handoff: events in, actions out. No socket, no clock."""
