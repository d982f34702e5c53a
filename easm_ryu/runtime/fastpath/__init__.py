"""Quicker versions of the few framework methods in which an ordinary app spends its time.

Each one takes the usual case, leaves the same objects and bytes as the method that it replaces, and
passes anything else on to that method. None keeps a cache, so an app may change any object later.
"""
