"""The world as a linear model: the nominal orbits, and all that departs from them."""
