"""From a fitted core to the next proposal."""
