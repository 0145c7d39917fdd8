"""What the group levels of all analyses share: who is compared, and the permutation tests."""
