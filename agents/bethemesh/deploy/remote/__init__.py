"""Drives a deployment from outside: runs guests on a testbed, and reshapes a served network."""
