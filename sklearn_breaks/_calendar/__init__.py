"""Steps of the clock, trends and seasons."""
