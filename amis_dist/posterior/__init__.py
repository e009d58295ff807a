"""From stored iterations to a result, at the end of a run or at any time by `load`."""
