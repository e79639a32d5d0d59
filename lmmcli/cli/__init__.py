"""Commands, progress bars and exit codes. Nothing else prints."""
