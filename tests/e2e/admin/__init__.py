"""The admin server, the status page, `ringside status`, and the files for monitoring."""
