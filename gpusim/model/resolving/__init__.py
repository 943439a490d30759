"""From a model as it is written to plain numbers: units, formulas of parameters, and files of data."""
