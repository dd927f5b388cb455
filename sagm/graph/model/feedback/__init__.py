"""Effects that come back to a plot: det R, and how far a shock travels."""
