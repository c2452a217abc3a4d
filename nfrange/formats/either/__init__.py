"""Formats that may hold a near field or a far field, one module a format."""
