"""Lagwise turns a file of electricity load into tomorrow's forecast."""
