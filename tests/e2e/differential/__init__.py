"""Random commands for two servers that must answer alike, and the means to compare them."""
