"""Reading scans, output names and file formats."""
