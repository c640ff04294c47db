"""What every other folder uses: the binding, errors, and checks on arguments."""
