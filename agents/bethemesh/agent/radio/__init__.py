"""Real radios: what an agent sets its intensity on, and reads its own airtime from."""
