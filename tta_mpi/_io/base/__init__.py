"""What every reader uses: the files that a source names, the limits, and the parts it returns."""
