"""From the files of earlier formats to those of today. No other module knows the older ones.

A file is converted as it is read, and stays as it is on disk until a job changes it.
"""
