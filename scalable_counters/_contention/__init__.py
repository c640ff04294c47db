"""The contention benchmark, behind the commands `demo` and `bench`."""
