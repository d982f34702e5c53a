"""Users' own Ryu apps: the events that they get, and the way out for what they send."""
