"""The page in a browser, its server and API, and all that is decided for it."""
