"""From a mode to checked draws: warm-up, rounds, and competing modes."""
