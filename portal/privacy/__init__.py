"""Exporting and erasing an account, which spans every app."""
