"""Carries out a run on real processes and a real broker."""
