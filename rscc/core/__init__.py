"""What every room shares: errors, checks, array types, random streams and compiling."""
