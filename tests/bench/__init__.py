"""Ringside and twemproxy side by side, by CPU per request. `scripts/bench` runs it."""
