"""The paper's graphical model: its terms, its sampler, its estimates and their verdicts."""
