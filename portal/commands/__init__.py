"""The commands that work on the stores directly, whether or not the server is running."""
