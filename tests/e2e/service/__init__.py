"""ringside as an installed service: upgrades, systemd, and the files that it ships."""
