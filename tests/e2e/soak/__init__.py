"""Every kind of client at once, for as long as you like, on a pool that is never at rest."""
