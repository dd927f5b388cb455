"""Pictures, sentences and the report."""
