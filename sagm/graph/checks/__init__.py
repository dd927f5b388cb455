"""The model against its data: residuals, simulated fields and cross-validation."""
