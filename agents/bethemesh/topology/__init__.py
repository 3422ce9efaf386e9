"""Conflict graphs: the model, its generators, and how interference makes one."""
