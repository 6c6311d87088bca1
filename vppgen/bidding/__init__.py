"""From a run to bids."""
