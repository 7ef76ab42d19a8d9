"""Cohorts, their summaries and their models. Stored results go in, and result objects come out."""
