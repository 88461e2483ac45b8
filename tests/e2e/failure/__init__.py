"""Nodes that die, freeze, restart or are cut off."""
