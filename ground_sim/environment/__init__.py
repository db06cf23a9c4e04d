"""The real world as data: ephemeris, Earth orientation and gravity fields."""
