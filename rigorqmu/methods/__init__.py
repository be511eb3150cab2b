"""The methods that prove bounds, one to a file or folder."""
