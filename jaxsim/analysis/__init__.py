"""What can be asked of any model. Nothing here names one."""
