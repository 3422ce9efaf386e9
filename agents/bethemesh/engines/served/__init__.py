"""Serves a network on this machine, and carries an operator's orders to any served network."""
