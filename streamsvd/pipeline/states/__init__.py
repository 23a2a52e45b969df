"""What `--state` holds, and the rule that counts each row once."""
