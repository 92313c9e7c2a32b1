"""The cells of a column, and how people spell numbers and dates in them."""
