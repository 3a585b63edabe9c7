"""What stands between a bad day or a worse model and the current one."""
