"""Semi-supervised classification with a graph prior, and active learning."""
