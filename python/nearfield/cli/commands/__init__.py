"""A module or a package for each command, with ``add_arguments`` and ``run``."""
