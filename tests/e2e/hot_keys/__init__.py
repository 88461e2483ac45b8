"""Finding hot keys, and taking their reads off their nodes."""
