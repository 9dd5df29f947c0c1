"""Reading the files that people bring, and writing files that are whole or absent."""
