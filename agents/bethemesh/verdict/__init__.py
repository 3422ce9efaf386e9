"""What a run amounts to, in numbers and in words."""
