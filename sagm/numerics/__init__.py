"""Linear algebra and diagnostics of draws, which know nothing of trials."""
