"""All that is compiled: the filters, and the executive that feeds them and runs their cycles."""
