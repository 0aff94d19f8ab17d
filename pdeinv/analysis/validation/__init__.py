"""Cross-validation: how well a run predicts data that it was not given."""
