"""Near-field scans in other programs' files. `registry` lists the formats."""
