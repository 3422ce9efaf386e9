"""Listens to the agents' reports. It can store a value, and never change one."""
