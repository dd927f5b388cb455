"""Where the plots are, and who is next to whom."""
