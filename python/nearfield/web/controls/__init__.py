"""What the page can set and start: for any fixes, for one array, and for a room of stations."""
