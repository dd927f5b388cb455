"""The harvest: a mixed model of each trait, and what each system and treatment gave."""
