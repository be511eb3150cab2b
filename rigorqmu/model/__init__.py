"""The description of a system: inputs, formulas, requirements and subsystems."""
