"""Changing the ring while it serves."""
