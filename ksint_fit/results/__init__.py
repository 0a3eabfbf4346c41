"""What comes back: result classes, flags, tables, text and storage."""
