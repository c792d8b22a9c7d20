"""One detector a file, named as users name it, in the real form. `steps` has what they share."""
