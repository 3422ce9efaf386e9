"""Writes Compose projects and testbed bundles, on the user's machine."""
