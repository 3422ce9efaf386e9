"""Builds our ns-3 program, and steps it."""
