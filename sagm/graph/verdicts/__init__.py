"""What may be said of a fit: its diagnostics and its findings."""
