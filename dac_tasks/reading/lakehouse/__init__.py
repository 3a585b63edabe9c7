"""Delta and Iceberg tables. Their own libraries say which files are live, and DAC's reader reads those."""
