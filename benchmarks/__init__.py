"""Speed, memory and validation studies that are too slow or too noisy for the tests."""
