"""What a flight left, as one object, and the folder that keeps it."""
