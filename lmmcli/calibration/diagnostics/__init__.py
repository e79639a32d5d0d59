"""What a user should know of a finished fit: its notes and warnings."""
