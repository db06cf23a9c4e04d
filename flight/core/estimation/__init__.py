"""The states of the filters, their time update, and the noise that follows the data."""
