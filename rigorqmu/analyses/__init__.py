"""The public analyses: each chooses and runs methods, and returns a frozen result."""
