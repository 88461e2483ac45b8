"""Keeping each key on several nodes."""
