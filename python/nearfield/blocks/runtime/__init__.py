"""What our blocks need of GNU Radio's runtime: lifetimes, tags and messages."""
