"""A results folder as tables, comparisons and pictures."""
