"""Running the user's code in another process, as it runs in this one."""
