"""The figures, the verdict and the page of a run."""
