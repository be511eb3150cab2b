"""The geometry of the safe and failure domains: margins, proved sets and pavings to keep.

After Crespo, Kenny and Giesy's uncertainty analysis by failure domain characterization, with
every containment proved rather than trusted to an optimiser.
"""
