"""Runs experiments on a testbed that is already installed, as guests of its hosts."""
