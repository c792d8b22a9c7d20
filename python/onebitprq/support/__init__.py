"""What every part may use: argument checks, limits, settings, progress and threads."""
