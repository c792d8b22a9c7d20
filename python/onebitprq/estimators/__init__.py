"""What a receiver can learn of the link from its samples."""
