"""The parts that HTML reports are built from."""
