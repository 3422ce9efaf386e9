"""Results and topologies as a notebook shows them."""
