"""The independent checker. It imports nothing else from rigorqmu, and trusts nothing in a proof.

docs/proofs.md gives the format, an order in which to read these files, and what remains trusted.
"""
