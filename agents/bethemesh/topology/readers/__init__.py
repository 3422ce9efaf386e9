"""One reader for each format. `formats.py` lists them."""
