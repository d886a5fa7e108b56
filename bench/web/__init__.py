"""The web view: a process of its own that reads the store."""
