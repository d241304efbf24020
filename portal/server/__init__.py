"""The processes that make up a running installation, and the supervisor that keeps them running."""
