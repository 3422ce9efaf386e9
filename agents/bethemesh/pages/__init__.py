"""Draws a run: the report, the live page, and what they share."""
