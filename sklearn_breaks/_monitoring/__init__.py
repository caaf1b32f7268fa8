"""The two monitors, which compare new rows with a history."""
