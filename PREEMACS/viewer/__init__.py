"""`preemacs view`: looking at, rating and correcting animals in a browser."""
