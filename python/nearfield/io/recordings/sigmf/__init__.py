"""SigMF, read and written."""
