"""Users' text, however it was typed, saved or packed."""
