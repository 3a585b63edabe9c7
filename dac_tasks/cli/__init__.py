"""The `dac` command. A module imports its heavy dependencies only when its command runs."""
