"""What can be wrong with a receiver's channels, and how it is found."""
