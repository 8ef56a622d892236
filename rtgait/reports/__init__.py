"""Figures, and the self-contained pages that `--report` writes."""
