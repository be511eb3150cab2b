"""Files that rigorqmu reads and writes."""
