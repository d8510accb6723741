"""The output tables: their names and columns, writing, reading back and merging."""
