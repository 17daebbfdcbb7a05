"""Tables, plots and HTML from plain data."""
