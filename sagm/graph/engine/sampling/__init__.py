"""From a mode to checked draws: warm-up, rounds, and rival modes."""
