"""Turns a network or a run into Wi-Fi settings, and tries them in ns-3."""
