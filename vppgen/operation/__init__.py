"""After the auction: a schedule for the awards, splitting a call, and days of operation."""
