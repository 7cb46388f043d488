"""Tables, maps and the report page."""
