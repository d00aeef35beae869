"""Labels and scores."""
