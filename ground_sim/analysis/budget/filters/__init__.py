"""The filters as linear models: what each believes, and what it makes of the world."""
