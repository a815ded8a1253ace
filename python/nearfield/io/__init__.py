"""Files and sockets: what is common to them, and the files of settings."""
