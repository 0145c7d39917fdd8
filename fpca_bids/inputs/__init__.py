"""From a BIDS folder to runs, with their timing, events and confounds."""
