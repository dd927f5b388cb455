"""The tables and graphs of what was estimated."""
