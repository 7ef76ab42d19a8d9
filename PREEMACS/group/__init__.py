"""Many animals, or many sessions of one: tables, statistics and change."""
