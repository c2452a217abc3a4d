"""Reading text as people and programs write it: numbers, column titles and tables."""
