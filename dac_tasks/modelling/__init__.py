"""Where rows that have been read meet the rules: training on a table, and scoring a file."""
