"""Fail, skip or cut short each storage operation of a command in turn."""
