"""A link that stays up: it rests when it has settled, and follows an operator's orders."""
