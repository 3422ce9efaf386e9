"""What runs inside a deployment, besides its agents."""
