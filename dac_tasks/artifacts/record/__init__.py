"""What an output folder remembers from day to day: publications, rollbacks and decisions on days."""
