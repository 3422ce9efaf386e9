"""The mathematics that needs the whole graph. It knows nothing of run folders."""
