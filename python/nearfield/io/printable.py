"""Text from a user or a file, made unable to break a line, steer a terminal or tell a password."""

import re

#: A password may hold anything, so it runs to the last @. The second form is for a URL whose scheme
#: is mistyped or missing, and the third for one whose host is. USER:PASSWORD is our own advice.
_PASSWORD = re.compile(
    r"(://[^\s:/]*:)(?!PASSWORD@).*(?=@)"
    r"|(\w:)(?!//|PASSWORD@)\S+(?=@)"
    r"|(?<=[st]://)([^\s:/@[]*:)(?!\d+\b|PORT|PASSWORD@)\S+"
)


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def without_passwords(text: str) -> str:
    return _PASSWORD.sub(r"\1\2\3***", text)
