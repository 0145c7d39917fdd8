"""Running a study and opening its results, from Python. Import these names from `fpca_bids`."""
