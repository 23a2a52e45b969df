"""Reducers: functions from weighted rows to at most m weighted rows, one published method each."""
