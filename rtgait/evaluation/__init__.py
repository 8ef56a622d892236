"""Cross-validation, metrics, analyses and reports."""
