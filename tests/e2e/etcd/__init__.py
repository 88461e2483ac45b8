"""Pools whose ring record is decided in etcd."""
