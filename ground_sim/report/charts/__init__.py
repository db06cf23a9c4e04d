"""Charts as plain data, and their translation for the library that draws them."""
