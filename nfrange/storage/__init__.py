"""nfrange's own files: scan.h5, pattern.h5 and a run's folder."""
