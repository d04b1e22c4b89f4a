"""A ward's data as a folder of tables, under pseudonyms and shifted dates."""
