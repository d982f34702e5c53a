"""Networks and loads to try the controllers on."""
