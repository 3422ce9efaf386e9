"""The emulated air: the physics that stands in for every radio of a run."""
