"""Module 1: raw scans to a corrected image and a brain mask."""
