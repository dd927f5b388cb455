"""What may be said of the harvest: which figures are firm, and the findings."""
