"""What any stage may use: errors, settings, progress, files and processes."""
