"""The readers of files that hold a matrix or an array."""
