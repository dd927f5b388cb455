"""Messages and findings as sentences. Nothing here computes or decides."""
