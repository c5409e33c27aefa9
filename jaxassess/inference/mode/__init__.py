"""The search for a mode, and its uncertainty."""
