"""The stages of a run, their graph, and what is already done."""
