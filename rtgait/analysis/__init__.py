"""Evaluation, comparisons, replay, and the tables of strides and studies."""
