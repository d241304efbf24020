"""What every app shares. Nothing here imports an app."""
