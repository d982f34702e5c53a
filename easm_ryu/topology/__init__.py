"""Graphs, their readers, hops and controller placement."""
