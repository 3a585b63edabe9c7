"""A model as one Python module. `readers`, `predictors` and `serving` hold the code that goes into it."""
