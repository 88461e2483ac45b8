"""Unmodified clients and job queues, run against a proxy over three nodes."""
