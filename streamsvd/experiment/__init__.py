"""The paper's experiment: trials, tables and statistics."""
