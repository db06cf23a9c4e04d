"""The records that a filter's step reads and writes.

A snapshot stores their fields by name, and a field that it lacks opens as zero. So a field can be
added freely, as long as zero suits it.
"""
