"""An answer as one HTML page that works offline and prints well."""
