"""Switching from twemproxy, judged by the real nutcracker."""
