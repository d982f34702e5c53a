"""Makes the copies of users' apps, one on each controller, act as one app."""
