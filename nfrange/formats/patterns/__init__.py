"""Far-field patterns in other programs' files. `registry` lists the formats."""
