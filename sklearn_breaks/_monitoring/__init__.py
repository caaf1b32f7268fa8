"""Sequential monitoring with a budget for false alarms, on arrays."""
