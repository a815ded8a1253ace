"""Groups of flags that commands share, and the settings that they stand for."""
