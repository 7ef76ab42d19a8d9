"""Taking in users' scans: DICOM, BIDS, repeats and headers."""
