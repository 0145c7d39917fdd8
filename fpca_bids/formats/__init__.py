"""Reading and writing NIfTI, GIFTI, CIFTI and text files."""
