"""Labels, scores, figures and the run report."""
