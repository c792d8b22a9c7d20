"""The blocks' base classes, and every work-around for GNU Radio."""
