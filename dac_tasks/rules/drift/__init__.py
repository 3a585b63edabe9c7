"""How far a day's rows have moved from those behind a model, column by column."""
