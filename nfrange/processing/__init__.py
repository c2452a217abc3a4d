"""The only way from a scan to its results. Commands, runs, budgets and reports all take it."""
