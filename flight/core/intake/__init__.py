"""Reads data frames, checks their numbers, and files them under their cycle."""
