"""Checks JSON that people edit, and gives the place and remedy of a mistake. Executors lack its pydantic."""
