"""The parts of the group report that show tests."""
