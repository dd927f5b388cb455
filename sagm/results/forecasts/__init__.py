"""What would follow from a change: impacts, other layouts and strip widths."""
