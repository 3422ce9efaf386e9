"""Checks a request, and works out what each agent is told."""
