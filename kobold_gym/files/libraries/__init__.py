"""Formats that another library owns. We check the limits, call it, and name the convention."""
