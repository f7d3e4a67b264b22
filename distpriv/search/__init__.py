"""The threshold search, in this process or on Ray."""
