"""Text from other people's code, made safe to store and to send."""

import os
import re
import traceback

_LEFT_OUT, _LONGEST, _SHORTEST_SECRET = "***", 500, 8
_SECRET_NAME = (
    r"token|secret|passw(?:or)?d|passphrase|pwd|credentials?|signature|cookie|session[-_]?id"
    r"|(?:api|access|private|auth)[-_ ]?key|authorization|auth[-_]?string"
)
#: A quote has backslashes before it in text that is quoted again.
_QUOTE = r"""\\{0,8}['"]"""
_VALUE = r"""(?:b?\\{0,8}"[^"]*"|b?\\{0,8}'[^']*'|(?:(?:Bearer|Basic|Token) +)?[^\s,;&)}'"]+)"""
#: In each, the first group stays, and the rest is a secret.
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(://)(?:[^/\s:@]*:[^\s@]+|[^/\s]+)(?:@[^/\s]*)?(?=@)",
        r"(%(?:25)?(?:3F|26)[\w.~-]+%(?:25)?3D)[\w.~%+-]+",  # A query inside another.
        r"""([?&][\w.~%-]+=)[^\s&'"<>)]+""",
        rf"""((?:{_SECRET_NAME}|\bauth)(?:_\w{{1,20}})?(?:{_QUOTE})? *[=:] *){_VALUE}""",
        rf"((?:{_SECRET_NAME}){_QUOTE}, *)(?=b?{_QUOTE}){_VALUE}(?=\))",  # A header as a tuple.
        rf"(--[\w-]{{0,20}}(?:{_SECRET_NAME})['\",]* +){_VALUE}",
        rf"((?:Bearer|{_SECRET_NAME}) +['\"]?)(?=[\w.~+/-]*\d)[\w.~+/=-]{{12,}}",
        r"(\bBearer +)[\w.~+/=-]{12,}",
        r"()\beyJ[\w-]{8,}\.[\w.-]+",  # A JSON web token.
    )
]


def redact(text: str) -> str:
    """Without what looks like a credential, or is one in the environment; and valid as UTF-8."""
    for name, value in os.environ.items():
        named = re.search(rf"(?:{_SECRET_NAME}|_KEY)$", name, re.IGNORECASE)
        if named and len(value) >= _SHORTEST_SECRET and not os.path.isabs(value):  # noqa: PTH117
            text = text.replace(value, _LEFT_OUT)
    for pattern in _PATTERNS:
        text = pattern.sub(rf"\1{_LEFT_OUT}", text)
    return text.encode(errors="backslashreplace").decode()


def describe(error: BaseException) -> str:
    """Its type and its message."""
    try:
        message = str(error)
    except Exception:
        message = ""
    return redact(f"{type(error).__name__}: {message[: 20 * _LONGEST]}".removesuffix(": "))[
        :_LONGEST
    ]


def traceback_of(error: BaseException) -> str:
    """For a note, in place of a chained exception, which Prefect would log as it is."""
    return redact("".join(line[: 20 * _LONGEST] for line in traceback.format_exception(error)))
