"""The protocols that bedside devices speak, turned into samples."""
