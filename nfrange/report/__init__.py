"""report.html and its plots. It only displays: every number comes from the layers below."""
